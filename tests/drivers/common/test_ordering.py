from starwatch_drivers.common.ordering import natural_order


def test_numbers_in_names_sort_by_value():
    names = ["01", "1", "2", "10", "9" * 5000, "Hip", "imu", "imu2", "imu2b", "imu10", "rig2/9", "rig10/1"]
    shuffled = names[1::2] + names[::2]
    assert sorted(shuffled, key=natural_order) == names
