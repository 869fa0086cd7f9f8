"""Plays a story to its daemons, through the public ``Pipeline`` alone."""

import json
from collections import Counter

import numpy as np

from starwatch import Batch, InputError, Pipeline
from tests.support.stories.readings import readings
from tests.support.stories.referee import Foul, Referee, check_schema
from tests.support.stories.story import FAR, HUB, Command, Settings


def play(story, *, recut=False, tally=None):
    """Every snapshot's message, with its time and daemon. Raises ``Foul``."""
    tally = Counter() if tally is None else tally
    daemons = {name: Daemon(story, name, recut, tally) for name in story.ticks}
    steps = [(t, name, None) for name, times in story.ticks.items() for t in times.tolist()]
    steps += [(command.start, command.who, command) for command in story.all(Command)]
    messages = []
    for t, name, command in sorted(steps, key=lambda step: step[:2]):
        daemon, hub = daemons[name], daemons[HUB]
        if t < daemon.started:
            continue
        daemon.feed(t)
        if command:
            daemon.obey(command)
            if name == FAR and command.verb == "relearn":  # the hub follows, for the units with a gyroscope
                ids = command.ids or daemon.unsent
                hub.referee.knows_field -= {each for each in ids if story.unit(each).gyro}
            continue
        messages.append((t, name, daemon.tick(t)))
        if name == FAR and t >= hub.started:
            hub.pipeline.feed_means(daemon.means_over_the_wire(t), story.clock_s + t)
    for daemon in daemons.values():
        daemon.referee.finish()
    return messages


class Daemon:
    def __init__(self, story, name, recut, tally):
        self.story, self.recut = story, recut
        self.settings = story.settings if name == HUB else Settings()
        self.pipeline = Pipeline(story.config(self.settings))
        self.referee = Referee(story, name, self.settings, tally)
        self.rng = np.random.default_rng(story.seed)
        self.started = 0.0
        self.restarts = [one.start for one in story.all(Command, name) if one.verb == "restart"]
        self.unsent = {unit.name: readings(story, unit) for unit in story.units if unit.daemon == name}
        self.last = None

    def feed(self, t):
        """One batch in order of time; or else scraps of each unit's samples, some before they count."""
        if not self.recut:
            batch = Batch.join([self.arrived(name, t) for name in self.unsent])
            self.pipeline.feed(_read_only(batch.take(batch.t.argsort(kind="stable"))))
            return
        for name in self.rng.permutation(list(self.unsent)):
            batch = Batch.join([self.arrived(name, t), self.early(name, t)])
            cuts = np.sort(self.rng.integers(len(batch) + 1, size=self.rng.integers(3)))
            for rows in np.split(np.arange(len(batch)), cuts):
                self.pipeline.feed(_read_only(batch.take(rows)))

    def arrived(self, name, t):
        return self.take(name, np.searchsorted(self.unsent[name][1], t, side="right"))

    def early(self, name, t):
        """The next samples, as long as they are never late and no restart would lose them."""
        batch, arrivals = self.unsent[name]
        until = min([t + self.rng.uniform(0, 2), *(restart for restart in self.restarts if restart >= t)])
        prompt = (arrivals < until) & (arrivals + self.story.clock_s == batch.t)
        return self.take(name, np.cumprod(prompt).sum())

    def take(self, name, count):
        batch, arrivals = self.unsent[name]
        self.unsent[name] = batch.take(slice(count, None)), arrivals[count:]
        return batch.take(slice(count))

    def tick(self, t):
        snapshot = self.pipeline.tick(self.story.clock_s + t)
        if self.last and json.dumps(self.last[0].to_message()) != self.last[1]:
            raise Foul("a snapshot never changes", f"the one before {t:.3f} s did", self.last[1])
        self.last = snapshot, check_schema("attitudes", snapshot.to_message())
        message = json.loads(self.last[1])
        self.referee.see(t, message)
        return message

    def means_over_the_wire(self, t):
        means = self.pipeline.means()
        text = check_schema("means", {"schema": 1, "run": "0", "seq": 0, "t": t} | means.to_message())
        return type(means).from_message(json.loads(text))

    def obey(self, command):
        if command.verb == "reload":
            self.settings = command.settings
            self.pipeline.reconfigure(self.story.config(self.settings))
            self.referee.reloaded(command.start, self.settings)
        elif command.verb == "restart":
            state = json.dumps(self.pipeline.export_state(), allow_nan=False)
            self.pipeline = Pipeline(self.story.config(self.settings))
            self.pipeline.restore_state(json.loads(state))
            self.started = command.end
            for name in self.unsent:
                self.arrived(name, command.end)
            self.referee.restarted(command.end)
        else:
            try:
                names = getattr(self.pipeline, command.verb)(command.ids and list(command.ids))
            except InputError as error:
                self.referee.refused(command, error)
            else:
                self.referee.obeyed(command, names)


def _read_only(batch):
    """So that a stage that writes to what it was handed raises."""
    for array in (batch.sensor, batch.t, batch.accel, batch.mag, batch.gyro):
        if array is not None:
            array.flags.writeable = False
    return batch
