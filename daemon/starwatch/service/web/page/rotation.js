// Hamilton quaternions {w, x, y, z} that map sensor to world, and [x, y, z] vectors.

export const DEGREES = 180 / Math.PI;
const LOCK_DEG = 0.25;

export const dot = (u, v) => u[0] * v[0] + u[1] * v[1] + u[2] * v[2];

/** The sensor's x, y and z axes in the world: the columns of R(q). */
export const axesOf = ({ w, x, y, z }) => [
  [1 - 2 * (y * y + z * z), 2 * (x * y + w * z), 2 * (x * z - w * y)],
  [2 * (x * y - w * z), 1 - 2 * (x * x + z * z), 2 * (y * z + w * x)],
  [2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)],
];

/** Degrees, with R = Rz(yaw) Ry(pitch) Rx(roll). */
export function eulerOf(q) {
  const [x, y, z] = axesOf(q);
  const pitch = Math.atan2(-x[2], Math.hypot(x[0], x[1])) * DEGREES;
  // With x vertical, roll and yaw are one turn, and noise alone would share it out.
  if (90 - Math.abs(pitch) < LOCK_DEG) return { roll: 0, pitch, yaw: Math.atan2(-y[0], y[1]) * DEGREES };
  return { roll: Math.atan2(y[2], z[2]) * DEGREES, pitch, yaw: Math.atan2(x[1], x[0]) * DEGREES };
}

/** The angle in degrees between two unit vectors of any dimension, accurate when it is small too. */
export function vectorAngle(u, v) {
  const length = (sign) => Math.hypot(...u.map((value, k) => value + sign * v[k]));
  return 2 * Math.atan2(length(-1), length(1)) * DEGREES;
}

/** The angle in degrees of the rotation between two attitudes. */
export function angleBetween(p, q) {
  const half = vectorAngle([p.w, p.x, p.y, p.z], [q.w, q.x, q.y, q.z]);
  return 2 * Math.min(half, 180 - half);
}
