"""A ROS topic of sensor_msgs/Imu written as CSV, by rostopic echo -p, bagpy or PlotJuggler."""

import re

from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns.stated import Stated
from starwatch_drivers.formats.table.table_format import TableFormat

_RATE = re.compile(r"angular_velocity[./]x$", re.IGNORECASE)


class RosCsv(TableFormat):
    def state(self, file: InputFile, header: Header) -> Stated | None:
        return Stated("ROS topic", units={"gyro": "rad/s"}) if any(map(_RATE.search, header.names)) else None
