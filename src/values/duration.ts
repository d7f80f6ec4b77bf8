/** Longest first. */
export const DURATION_UNITS: readonly (readonly [name: string, millis: number])[] = [
  ['WEEK', 604_800_000],
  ['DAY', 86_400_000],
  ['HOUR', 3_600_000],
  ['MINUTE', 60_000],
  ['SECOND', 1000],
  ['MILLISECOND', 1],
];

/** As SQL writes it, in the largest unit that divides it: `90 SECONDS`. */
export function formatDuration(millis: number): string {
  if (millis === 0) return '0 SECONDS';
  const [name, size] = DURATION_UNITS.find(([, unit]) => millis % unit === 0) ?? ['MILLISECOND', 1];
  const count = millis / size;
  return `${count} ${name}${Math.abs(count) === 1 ? '' : 'S'}`;
}
