"""ROS bags of all three kinds, written by the rosbags library."""

import sqlite3
from contextlib import closing
from functools import cache

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

KINDS = ("bag", "db3", "mcap")
START_S = 1_700_000_000
OWN_TYPES = {
    "Board": "std_msgs/Header header\nsensor_msgs/Imu IMU\nsensor_msgs/MagneticField MagField\nstring raw\n",
    "Suit": "std_msgs/Header header\nlab_msgs/Board[] boards\n",
}


@cache
def _store(is_ros1):
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.LATEST)
    for name, text in OWN_TYPES.items():
        store.register(get_types_from_msg(text, f"lab_msgs/msg/{name}"))
    return store


class Messages:
    """Makes messages for one kind of bag."""

    def __init__(self, kind):
        self.kind, self.store = kind, _store(kind == "bag")

    def make(self, name, *fields):
        return self.store.types[name.replace("/", "/msg/")](*fields)

    def header(self, stamp_s, frame="link"):
        stamp = self.make("builtin_interfaces/Time", *divmod(round(stamp_s * 1e3) * 10**6, 10**9))
        return self.make("std_msgs/Header", *[0] * (self.kind == "bag"), stamp, frame)

    def vector(self, values):
        return self.make("geometry_msgs/Vector3", *map(float, values))

    def imu(self, stamp_s, accel, gyro=(0, 0, 0), frame="link"):
        q, zeros = self.make("geometry_msgs/Quaternion", 0, 0, 0, 1), np.zeros(9)
        vectors = self.vector(gyro), zeros, self.vector(accel), zeros
        return self.make("sensor_msgs/Imu", self.header(stamp_s, frame), q, zeros, *vectors)

    def field(self, stamp_s, mag, frame="link"):
        return self.make(
            "sensor_msgs/MagneticField", self.header(stamp_s, frame), self.vector(mag), np.zeros(9)
        )

    def board(self, stamp_s, accel, mag):
        """An author's own type, in which only the outer header is stamped."""
        return self.make(
            "lab_msgs/Board", self.header(stamp_s), self.imu(0, accel), self.field(0, mag), "raw"
        )

    def write(self, folder, messages, compression=None):
        """``messages`` holds the topic, the bag's time and the message of each. Returns the file."""
        is_ros1 = self.kind == "bag"
        if is_ros1:
            writer = rosbag1.Writer(folder / "trial.bag")
            writer.chunk_threshold = 1 << 15
            if compression:
                writer.set_compression(writer.CompressionFormat[compression])
        else:
            plugin = rosbag2.StoragePlugin["MCAP" if self.kind == "mcap" else "SQLITE3"]
            writer = rosbag2.Writer(folder / "trial", version=9, storage_plugin=plugin)
            if compression:
                writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
        serialize = self.store.serialize_ros1 if is_ros1 else self.store.serialize_cdr
        connections = {}
        with writer:
            for topic, t_s, message in messages:
                if topic not in connections:
                    connections[topic] = writer.add_connection(
                        topic, message.__msgtype__, typestore=self.store
                    )
                writer.write(
                    connections[topic], round(t_s * 1e3) * 10**6, serialize(message, message.__msgtype__)
                )
        return folder / "trial.bag" if is_ros1 else next((folder / "trial").glob("trial*"))


def without_definitions(path):
    """Make a .db3 file like those from before ROS 2 Iron."""
    with closing(sqlite3.connect(path)) as database:
        database.execute("DROP TABLE message_definitions")
