/** Arithmetic on whole numbers of any size. Each function stays on doubles while they are exact. */
import { ValueError } from '../errors.js';
import { formatType, type IntegerKind, type SqlType } from './types.js';
import type { Exact } from './value.js';

const SAFE = Number.MAX_SAFE_INTEGER;

export function narrow(value: bigint): Exact {
  return value >= -SAFE && value <= SAFE ? Number(value) : value;
}

const POWERS_OF_TEN = Array.from({ length: 128 }, (_, power) => narrow(10n ** BigInt(power)));

export function powerOfTen(power: number): Exact {
  return POWERS_OF_TEN[power];
}

export function add(a: Exact, b: Exact): Exact {
  if (typeof a === 'number' && typeof b === 'number') {
    const sum = a + b;
    if (sum <= SAFE && sum >= -SAFE) return sum;
  }
  return narrow(BigInt(a) + BigInt(b));
}

export function negate(a: Exact): Exact {
  return typeof a === 'number' ? 0 - a : -a;
}

export function subtract(a: Exact, b: Exact): Exact {
  return add(a, negate(b));
}

export function multiply(a: Exact, b: Exact): Exact {
  if (typeof a === 'number' && typeof b === 'number') {
    const product = a * b;
    // Adding zero turns -0 into 0.
    if (product <= SAFE && product >= -SAFE) return product + 0;
  }
  return narrow(BigInt(a) * BigInt(b));
}

/** Has the sign of `a`. */
export function remainder(a: Exact, b: Exact): Exact {
  if (b === 0) throw new ValueError('division by zero');
  if (typeof a === 'number' && typeof b === 'number') return (a % b) + 0;
  return narrow(BigInt(a) % BigInt(b));
}

/** Rounds towards zero. */
export function divide(a: Exact, b: Exact): Exact {
  if (b === 0) throw new ValueError('division by zero');
  if (typeof a === 'number' && typeof b === 'number') return (a - (a % b)) / b + 0;
  return narrow(BigInt(a) / BigInt(b));
}

/** Rounds down. `b` must be positive. */
export function divideFloor(a: Exact, b: Exact): Exact {
  const quotient = divide(a, b);
  return remainder(a, b) < 0 ? add(quotient, -1) : quotient;
}

/** Rounds to the nearest, and halves away from zero. */
export function divideRounded(a: Exact, b: Exact): Exact {
  const quotient = divide(a, b);
  if (multiply(absolute(remainder(a, b)), 2) < absolute(b)) return quotient;
  return add(quotient, a < 0 === b < 0 ? 1 : -1);
}

export function absolute(a: Exact): Exact {
  return a < 0 ? negate(a) : a;
}

/** Moves a scaled number to another scale, using `round` for the digits that go. */
export function rescale(value: Exact, from: number, to: number, round = divideRounded): Exact {
  if (to === from) return value;
  return to > from ? multiply(value, powerOfTen(to - from)) : round(value, powerOfTen(from - to));
}

const INTEGER_BITS: Record<IntegerKind, number> = {
  TINYINT: 8,
  SMALLINT: 16,
  INTEGER: 32,
  BIGINT: 64,
};

/** The lowest and highest value of an integer or DECIMAL type. */
export function rangeOf(type: SqlType): [Exact, Exact] {
  if (type.kind === 'DECIMAL') {
    const highest = add(powerOfTen(type.precision), -1);
    return [negate(highest), highest];
  }
  const half = 1n << BigInt(INTEGER_BITS[type.kind as IntegerKind] - 1);
  return [narrow(-half), narrow(half - 1n)];
}

/** Gives a function that passes on a value which fits the type, and throws for any other. */
export function rangeCheck(type: SqlType): (value: Exact) => Exact {
  const [lowest, highest] = rangeOf(type);
  // Comparing a number with a bigint is slow, so numbers get bounds of their own.
  const lowestNumber = Number(lowest);
  const highestNumber = Number(highest);
  const scale = type.kind === 'DECIMAL' ? type.scale : 0;
  return (value) => {
    const fits =
      typeof value === 'number'
        ? value >= lowestNumber && value <= highestNumber
        : value >= lowest && value <= highest;
    if (fits) return value;
    throw new ValueError(
      `overflow: ${formatScaled(value, scale)} does not fit ${formatType(type)}`,
    );
  };
}

export function formatScaled(value: Exact, scale: number): string {
  if (scale === 0) return String(value);
  const digits = String(absolute(value)).padStart(scale + 1, '0');
  return `${value < 0 ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

export function scaledToDouble(value: Exact, scale: number): number {
  const unit = powerOfTen(scale);
  if (typeof value === 'number' && typeof unit === 'number') return value / unit;
  return Number(`${value}e-${scale}`);
}
