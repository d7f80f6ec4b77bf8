import * as exact from '../values/exact.js';
import { parseScaled, shortestFloat } from '../values/numbers.js';
import { asDecimal, DOUBLE, fitDecimal, isFloating, type SqlType } from '../values/types.js';
import type { Exact } from '../values/value.js';
import { numericType } from './arithmetic.js';
import { double, type ScalarFunction, type Signature, takes, whole } from './definition.js';

/** No type has digits further from the point than this. */
const PLACES_MAX = 40;

function resolveOne(returns: (type: SqlType) => SqlType): ScalarFunction['resolve'] {
  return (args) => {
    const type = args.length === 1 ? numericType(args) : undefined;
    return type && { params: [type], returns: returns(type) };
  };
}

/** A DECIMAL cut to fewer places, with a digit to spare for rounding up. */
function withPlaces(type: SqlType, places: number): SqlType {
  if (type.kind !== 'DECIMAL' || places >= type.scale) return type;
  const scale = Math.max(places, 0);
  return fitDecimal(type.precision - type.scale + scale + 1, scale);
}

function toWhole(
  names: string[],
  summary: string,
  onDouble: (value: number) => number,
  onExact: (value: Exact, unit: Exact) => Exact,
): ScalarFunction {
  return {
    names,
    usage: names.map((name) => `${name}(number)`).join(', '),
    summary,
    example: [`${names[0]}(-2.5)`, String(onDouble(-2.5))],
    resolve: resolveOne((type) => withPlaces(type, 0)),
    implement({ params: [type] }) {
      if (isFloating(type)) return onDouble;
      return (value: Exact) => exact.rescale(value, asDecimal(type).scale, 0, onExact);
    },
  };
}

/** Rounds the decimal digits that the value is shown with, so 1.005 becomes 1.01. */
function roundDouble(value: number, places: number): number {
  if (!Number.isFinite(value) || (places >= 0 && Number.isInteger(value))) return value;
  if (Math.abs(value) >= 1e38) return value;
  return Number(`${parseScaled(String(value), places, 'round')}e${-places}`);
}

function implementRound({
  params: [type],
  returns,
}: Signature): (value: Exact, places?: Exact) => Exact {
  const clamp = (places: Exact): number =>
    Math.max(-PLACES_MAX, Math.min(Number(places), PLACES_MAX));
  if (type.kind === 'DOUBLE')
    return (value, places = 0) => roundDouble(Number(value), clamp(places));
  if (type.kind === 'FLOAT') {
    return (value, places = 0) =>
      Math.fround(roundDouble(shortestFloat(Number(value)), clamp(places)));
  }
  const check = exact.rangeCheck(returns);
  const [from, to] = [type, returns].map((each) => asDecimal(each).scale);
  return (value, places = 0) => {
    const scale = Math.min(clamp(places), from);
    return check(exact.rescale(exact.rescale(value, from, scale), scale, to));
  };
}

export const MATH: readonly ScalarFunction[] = [
  {
    names: ['ABS'],
    usage: 'ABS(number)',
    summary: 'The number without its sign.',
    example: ['ABS(-1.50)', '1.50'],
    resolve: resolveOne((type) => type),
    implement({ returns }) {
      if (isFloating(returns)) return Math.abs;
      const check = exact.rangeCheck(returns);
      return (value: Exact) => check(exact.absolute(value));
    },
  },
  toWhole(['FLOOR'], 'Rounds down.', Math.floor, exact.divideFloor),
  toWhole(['CEIL', 'CEILING'], 'Rounds up.', Math.ceil, (value, unit) =>
    exact.negate(exact.divideFloor(exact.negate(value), unit)),
  ),
  {
    names: ['ROUND'],
    usage: 'ROUND(number [, places])',
    summary: 'Rounds, with halves away from zero.',
    example: ['ROUND(2.565, 2)', '2.57'],
    resolve(args, constants) {
      const type = numericType(args.slice(0, 1));
      const places = args.length === 2 ? whole(args[1]) : undefined;
      if (!type || args.length !== (places ? 2 : 1)) return undefined;
      const known = places ? constants[1] : 0;
      const returns = typeof known === 'number' ? withPlaces(type, known) : type;
      return { params: places ? [type, places] : [type], returns };
    },
    implement: implementRound,
  },
  {
    names: ['POWER', 'POW'],
    usage: 'POWER(base, exponent), POW',
    summary: 'The base raised to the exponent, as a DOUBLE.',
    example: ['POWER(2, 10)', '1024'],
    resolve: takes([double, double], DOUBLE),
    implement: () => Math.pow,
  },
  {
    names: ['SQRT'],
    usage: 'SQRT(number)',
    summary: 'The square root, as a DOUBLE.',
    example: ['SQRT(6.25)', '2.5'],
    resolve: takes([double], DOUBLE),
    implement: () => Math.sqrt,
  },
];
