import { ValueError } from '../errors.js';
import * as exact from '../values/exact.js';
import { type Excess, parseScaled, shortestFloat } from '../values/numbers.js';
import {
  asDecimal,
  DOUBLE,
  fitDecimal,
  INTEGER,
  isFloating,
  type SqlType,
} from '../values/types.js';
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
function roundDouble(value: number, places: number, excess: Excess): number {
  if (!Number.isFinite(value) || (places >= 0 && Number.isInteger(value))) return value;
  if (Math.abs(value) >= 1e38) return value;
  return Number(`${parseScaled(String(value), places, excess)}e${-places}`);
}

const resolveRound: ScalarFunction['resolve'] = (args, constants) => {
  const type = numericType(args.slice(0, 1));
  const places = args.length === 2 ? whole(args[1]) : undefined;
  if (!type || args.length !== (places ? 2 : 1)) return undefined;
  const known = places ? constants[1] : 0;
  const returns = typeof known === 'number' ? withPlaces(type, known) : type;
  return { params: places ? [type, places] : [type], returns };
};

function implementRound(
  { params: [type], returns }: Signature,
  excess: 'round' | 'truncate',
): (value: Exact, places?: Exact) => Exact {
  const clamp = (places: Exact): number =>
    Math.max(-PLACES_MAX, Math.min(Number(places), PLACES_MAX));
  if (type.kind === 'DOUBLE')
    return (value, places = 0) => roundDouble(Number(value), clamp(places), excess);
  if (type.kind === 'FLOAT') {
    return (value, places = 0) =>
      Math.fround(roundDouble(shortestFloat(Number(value)), clamp(places), excess));
  }
  const check = exact.rangeCheck(returns);
  const divide = excess === 'round' ? exact.divideRounded : exact.divide;
  const [from, to] = [type, returns].map((each) => asDecimal(each).scale);
  return (value, places = 0) => {
    const scale = Math.min(clamp(places), from);
    return check(exact.rescale(exact.rescale(value, from, scale, divide), scale, to));
  };
}

function ofDouble(
  name: string,
  summary: string,
  compute: (value: number) => number,
  [argument, result]: readonly [string, string],
): ScalarFunction {
  return {
    names: [name],
    usage: `${name}(number)`,
    summary,
    example: [`${name}(${argument})`, result],
    resolve: takes([double], DOUBLE),
    implement: () => compute,
  };
}

function constant(name: string, summary: string, value: number): ScalarFunction {
  return {
    names: [name],
    usage: `${name}()`,
    summary,
    example: [`${name}()`, String(value)],
    resolve: takes([], DOUBLE),
    implement: () => () => value,
  };
}

function seedRefusal(name: string): ValueError {
  return new ValueError(`${name} takes no seed, since its sequence would not survive a restart`);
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
    resolve: resolveRound,
    implement: (signature) => implementRound(signature, 'round'),
  },
  {
    names: ['TRUNCATE', 'TRUNC'],
    usage: 'TRUNCATE(number [, places]), TRUNC',
    summary: 'Rounds towards zero.',
    example: ['TRUNCATE(-2.567, 2)', '-2.56'],
    resolve: resolveRound,
    implement: (signature) => implementRound(signature, 'truncate'),
  },
  {
    names: ['SIGN'],
    usage: 'SIGN(number)',
    summary: '-1, 0 or 1, in the type of the number.',
    example: ['SIGN(-7)', '-1'],
    resolve: resolveOne((type) =>
      type.kind === 'DECIMAL' && type.precision === type.scale
        ? fitDecimal(type.precision + 1, type.scale)
        : type,
    ),
    implement({ returns }) {
      if (isFloating(returns)) return Math.sign;
      const one = exact.powerOfTen(asDecimal(returns).scale);
      return (value: Exact) => exact.multiply(Math.sign(Number(value)), one);
    },
  },
  {
    names: ['POWER', 'POW'],
    usage: 'POWER(base, exponent), POW',
    summary: 'The base raised to the exponent, as a DOUBLE.',
    example: ['POWER(2, 10)', '1024'],
    resolve: takes([double, double], DOUBLE),
    implement: () => Math.pow,
  },
  ofDouble('SQRT', 'The square root, as a DOUBLE.', Math.sqrt, ['6.25', '2.5']),
  ofDouble('CBRT', 'The cube root.', Math.cbrt, ['27', '3']),
  ofDouble('EXP', 'e raised to the number.', Math.exp, ['0', '1']),
  ofDouble('LN', 'The natural logarithm: -Infinity for 0, and NaN below.', Math.log, ['E()', '1']),
  ofDouble('LOG2', 'The logarithm to base 2.', Math.log2, ['8', '3']),
  ofDouble('LOG10', 'The logarithm to base 10.', Math.log10, ['1000', '3']),
  {
    names: ['LOG'],
    usage: 'LOG([base,] number)',
    summary: 'The logarithm to the base, which is e by default.',
    example: ['LOG(2, 8)', '3'],
    resolve: takes([double, double], DOUBLE, { optional: 1 }),
    implement: ({ params }) =>
      params.length === 1
        ? Math.log
        : (base: number, value: number) => Math.log(value) / Math.log(base),
  },
  constant('E', 'The base of the natural logarithm.', Math.E),
  constant('PI', 'Half a turn, in radians.', Math.PI),
  ofDouble('SIN', 'The sine of an angle in radians.', Math.sin, ['PI() / 2', '1']),
  ofDouble('COS', 'The cosine.', Math.cos, ['PI()', '-1']),
  ofDouble('TAN', 'The tangent.', Math.tan, ['0', '0']),
  ofDouble('COT', 'The cotangent.', (angle) => 1 / Math.tan(angle), ['1', '0.6420926159343306']),
  ofDouble('ASIN', 'The angle with this sine, in radians.', Math.asin, ['0', '0']),
  ofDouble('ACOS', 'The angle with this cosine.', Math.acos, ['1', '0']),
  ofDouble('ATAN', 'The angle with this tangent.', Math.atan, ['0', '0']),
  {
    names: ['ATAN2'],
    usage: 'ATAN2(y, x)',
    summary: 'The angle of the point, from -π to π.',
    example: ['DEGREES(ATAN2(1, -1))', '135'],
    resolve: takes([double, double], DOUBLE),
    implement: () => Math.atan2,
  },
  ofDouble('SINH', 'The hyperbolic sine.', Math.sinh, ['0', '0']),
  ofDouble('COSH', 'The hyperbolic cosine.', Math.cosh, ['0', '1']),
  ofDouble('TANH', 'The hyperbolic tangent.', Math.tanh, ['0', '0']),
  ofDouble('DEGREES', 'Radians as degrees.', (angle) => angle * (180 / Math.PI), ['PI()', '180']),
  ofDouble('RADIANS', 'Degrees as radians.', (angle) => angle * (Math.PI / 180), [
    '180',
    '3.141592653589793',
  ]),
  {
    names: ['RAND', 'RANDOM'],
    usage: 'RAND(), RANDOM()',
    summary: 'A random DOUBLE, at least 0 and below 1. It takes no seed.',
    example: ['RAND() < 1', 'true'],
    nondeterministic: () => true,
    resolve(args, constants) {
      if (args.length === 1) throw seedRefusal('RAND');
      return takes([], DOUBLE)(args, constants);
    },
    implement: () => Math.random,
  },
  {
    names: ['RAND_INTEGER'],
    usage: 'RAND_INTEGER(bound)',
    summary: 'A random INTEGER, at least 0 and below the bound. It takes no seed.',
    example: ['RAND_INTEGER(1)', '0'],
    nondeterministic: () => true,
    resolve(args, constants) {
      if (args.length === 2) throw seedRefusal('RAND_INTEGER');
      return takes([(type) => whole(type) && INTEGER], INTEGER)(args, constants);
    },
    implement: () => (bound: number) => {
      if (bound < 1) throw new ValueError(`RAND_INTEGER needs a bound above 0, not ${bound}`);
      return Math.floor(Math.random() * bound);
    },
  },
];
