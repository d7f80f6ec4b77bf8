/** How a name finds its column, field or relation: an exact match wins, else letter case is ignored. */

export function foldName(name: string): string {
  return name.toLowerCase();
}

/** The positions that `wanted` may mean. More than one is an ambiguity. */
export function matchName(wanted: string, names: readonly string[]): number[] {
  const positions = [...names.keys()];
  const exact = positions.filter((index) => names[index] === wanted);
  if (exact.length > 0) return exact;
  const folded = foldName(wanted);
  return positions.filter((index) => foldName(names[index]) === folded);
}

/** The known name that `wanted` is most likely a slip for, if any is close. */
export function nearestName(wanted: string, names: readonly string[]): string | undefined {
  let nearest: string | undefined;
  let best = Math.max(2, Math.floor(wanted.length / 3)) + 1;
  for (const name of names) {
    if (Math.abs(name.length - wanted.length) >= best) continue;
    const distance = editDistance(foldName(wanted), foldName(name));
    if (distance < best && distance < wanted.length) {
      nearest = name;
      best = distance;
    }
  }
  return nearest;
}

function editDistance(from: string, to: string): number {
  let previous = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 1; i <= from.length; i++) {
    const current = [i];
    for (let j = 1; j <= to.length; j++) {
      const replace = previous[j - 1] + (from[i - 1] === to[j - 1] ? 0 : 1);
      current.push(Math.min(replace, previous[j] + 1, current[j - 1] + 1));
    }
    previous = current;
  }
  return previous[to.length];
}
