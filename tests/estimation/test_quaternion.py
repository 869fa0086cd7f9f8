import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch.estimation import quaternion as quat

A = Rotation.concatenate([Rotation.random(76, rng=1), Rotation.create_group("O")])
B = Rotation.random(100, rng=2)
P, Q = A.as_quat(scalar_first=True), B.as_quat(scalar_first=True)
V = np.random.default_rng(3).normal(size=(100, 3))


def test_products_agree_with_scipy():
    assert np.allclose(quat.to_matrix(quat.multiply(P, Q)), (A * B).as_matrix())
    assert np.allclose(quat.to_matrix(quat.relative(P, Q)), (A.inv() * B).as_matrix())
    assert np.allclose(quat.rotate(P, V), A.apply(V))
    assert np.allclose(quat.cross(V, V[::-1]), np.cross(V, V[::-1]))


def test_conversions_agree_with_scipy():
    assert np.allclose(quat.to_matrix(P), A.as_matrix())
    assert np.allclose(np.abs(np.vecdot(quat.from_matrix(A.as_matrix()), P)), 1)
    assert np.allclose(quat.to_rotation_vector(Q), B.as_rotvec())
    assert np.allclose(quat.to_matrix(quat.from_rotation_vector(V)), Rotation.from_rotvec(V).as_matrix())


def test_euler_angles_give_the_rotation_back_at_every_pitch():
    assert np.allclose(
        Rotation.from_euler("xyz", quat.to_euler_deg(P), degrees=True).as_matrix(), A.as_matrix()
    )


def test_angle_ignores_the_sign():
    assert np.allclose(quat.angle_deg(P, -Q), np.degrees((A.inv() * B).magnitude()))


def test_error_splits_into_tilt_and_heading():
    error = Rotation.from_euler("xz", [3, 20], degrees=True)
    tilt, heading = quat.tilt_and_heading_error_deg((error * B).as_quat(scalar_first=True), Q)
    assert tilt == pytest.approx(3)
    assert heading == pytest.approx(20)
