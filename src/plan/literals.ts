import { quote, ValueError } from '../errors.js';
import type { Literal } from '../sql/ast.js';
import { rangeOf } from '../values/exact.js';
import { parseDouble, parseScaled } from '../values/numbers.js';
import { parseDate, parseTime, parseTimestamp } from '../values/time.js';
import {
  BIGINT,
  BOOLEAN,
  DATE,
  DECIMAL_PRECISION_MAX,
  DOUBLE,
  INTEGER,
  NULL,
  VARBINARY,
  VARCHAR,
} from '../values/types.js';
import { literal, type LiteralExpr } from './expression.js';

/** Gives a literal the narrowest type that keeps all its digits. Throws ValueError. */
export function typeLiteral(node: Literal): LiteralExpr {
  const typed = typeAsWritten(node);
  const isLoose = node.isVariable && (node.form === 'number' || node.form === 'boolean');
  return isLoose ? { ...typed, asText: node.text } : typed;
}

function typeAsWritten({ form, text }: Literal): LiteralExpr {
  switch (form) {
    case 'null':
      return literal(null, NULL);
    case 'boolean':
      return literal(text.toUpperCase() === 'TRUE', BOOLEAN);
    case 'number':
      return typeNumber(text);
    case 'string':
      return literal(text.toWellFormed(), VARCHAR);
    case 'binary':
      if (/^(?:[\da-f]{2})*$/i.test(text)) return literal(Buffer.from(text, 'hex'), VARBINARY);
      throw new ValueError(`${quote(text)} is not pairs of hexadecimal digits`);
    case 'date':
      return literal(parseDate(text), DATE);
    case 'time': {
      const precision = fractionDigits(text);
      return literal(parseTime(text, precision), { kind: 'TIME', precision });
    }
    case 'timestamp': {
      const precision = fractionDigits(text);
      return literal(parseTimestamp(text, precision), { kind: 'TIMESTAMP', precision });
    }
  }
}

export function fractionDigits(time: string): number {
  return Math.min(9, /:\d\d[.,](\d+)/.exec(time)?.[1].length ?? 0);
}

function typeNumber(text: string): LiteralExpr {
  if (/e/i.test(text)) return literal(parseDouble(text), DOUBLE);
  const [whole, fraction = ''] = text.replace(/^-?0*/, '').split('.');
  const precision = Math.max(1, whole.length + fraction.length);
  if (precision > DECIMAL_PRECISION_MAX) {
    throw new ValueError(`a number may have ${DECIMAL_PRECISION_MAX} digits; add e0 for a DOUBLE`);
  }
  const value = parseScaled(text, fraction.length, 'refuse');
  const integer = [INTEGER, BIGINT].find((type) => {
    const [lowest, highest] = rangeOf(type);
    return !text.includes('.') && value >= lowest && value <= highest;
  });
  return literal(value, integer ?? { kind: 'DECIMAL', precision, scale: fraction.length });
}
