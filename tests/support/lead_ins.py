"""Cases that begin with the very same samples need run that beginning only once."""

import copy
import hashlib
import pickle

from starwatch import Pipeline, snapshots

_played = {}


def lead_in(batch, config, until_s):
    """A pipeline that has taken the samples before a tick, and its snapshots.

    The pipeline is the caller's own. It is a copy where the config and all those samples were seen before.
    """
    early = batch.take(batch.t < until_s)
    key = hashlib.sha256(pickle.dumps((early, repr(config)))).digest()
    if key not in _played:
        pipeline = Pipeline(config, calibrations={})  # the default is read-only, and cannot be copied
        _played[key] = pipeline, tuple(snapshots([early], pipeline, rate_hz=config.solver.rate_hz))
    pipeline, shown = _played[key]
    assert shown[-1].t == until_s
    return copy.deepcopy(pipeline), list(shown)
