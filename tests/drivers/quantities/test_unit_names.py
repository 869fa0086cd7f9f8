import pytest

from starwatch_drivers.quantities.unit_names import lookup

SPELLINGS = {
    ("gyro", "rad/s"): "rad s^-1|rad·s⁻¹|rad.s-1|radians per second|Radian/Sec|rad_per_s|rps",
    ("gyro", "deg/s"): "°/s|° s^-1|º/sec|degrees/second|deg_per_sec|Degree/s|dps",
    ("gyro", "mdeg/s"): "mDeg|m°/s|millidegrees/s|mdps",
    ("accel", "m/s²"): "m s^-2|m·s⁻²|m/s/s|m/sec^2|metres per second squared|meters/second^2|mps2",
    ("accel", "mg"): "mG|milli-g",
    ("mag", "µT"): "uTesla|micro Tesla|microteslas|μT|microT",
    ("mag", "mgauss"): "mGauss|milligauss|mG",
    ("mag", "gauss"): "Gauss|G|Gs",
}


@pytest.mark.parametrize(("kind", "name"), SPELLINGS)
def test_the_usual_spellings(kind, name):
    for spelling in SPELLINGS[kind, name].split("|"):
        assert lookup(kind, spelling)[0] == name, spelling


@pytest.mark.parametrize(("kind", "spelling"), [("accel", "m/s"), ("accel", "m s^-1"), ("gyro", "rad/s^2")])
def test_another_quantitys_unit_is_none(kind, spelling):
    assert lookup(kind, spelling) is None
