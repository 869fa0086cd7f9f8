// The order of ids: imu2 before imu10. It is the rule of starwatch_drivers/common/ordering.py, so that the page
// lists units as the terminal and the reports do. A browser's own collation would not.

function key(name) {
  const parts = [...name.matchAll(/([^0-9]*)0*([0-9]*)/g)];
  return parts.flatMap(([, text, digits]) => [text, digits.length, digits]);
}

const compare = (a, b) => (a < b ? -1 : a > b ? 1 : 0);

function compareKeys(a, b) {
  const place = a.findIndex((part, index) => index < b.length && part !== b[index]);
  return place < 0 ? a.length - b.length : compare(a[place], b[place]);
}

export function inNaturalOrder(ids) {
  const keyed = ids.map((id) => [key(id), id]);
  return keyed.sort(([a, idA], [b, idB]) => compareKeys(a, b) || compare(idA, idB)).map(([, id]) => id);
}
