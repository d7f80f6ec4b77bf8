/** The kinds of window, and their spelling in FROM. */
import { SLICES_PER_WINDOW_MAX } from '../limits.js';
import type { WindowArgument, WindowCall } from '../sql/ast.js';
import { SqlError, suggest } from '../sql/diagnostics.js';
import { isKnownZone } from '../values/zone.js';
import { resolveDuration } from './type-names.js';

/** TUMBLE is the case where a window advances by its size. */
export interface WindowSpec {
  readonly sizeMs: number;
  readonly advanceMs: number;
  readonly offsetMs: number;
  readonly zone?: string;
  /** Only the end advances. The start stays until the window has reached its size. */
  readonly cumulates?: boolean;
}

export interface SessionSpec {
  readonly gapMs: number;
}

export const WINDOW_COLUMNS = ['window_start', 'window_end'];
/** A name for a value that follows from the end. `*` leaves it out. */
export const WINDOW_TIME = 'window_time';

export function isSession(spec: WindowSpec | SessionSpec): spec is SessionSpec {
  return 'gapMs' in spec;
}

/** Whether a window's start says where it ends. */
export function hasOneSize(spec: WindowSpec | SessionSpec): spec is WindowSpec {
  return !isSession(spec) && !spec.cumulates;
}

/** The longest stretch that no window starts or ends within. */
export function sliceLength(sizeMs: number, advanceMs: number): number {
  return advanceMs === 0 ? sizeMs : sliceLength(advanceMs, sizeMs % advanceMs);
}

interface WindowForm {
  readonly required: readonly string[];
  /** What lengths with no word before them mean, in Flink's order. */
  readonly positional: readonly string[];
  readonly usage: string;
}

const MORE = ", and after that OFFSET 30 SECONDS or ZONE 'Europe/Berlin' if needed";

const WINDOW_FORMS = new Map<string, WindowForm>([
  [
    'TUMBLE',
    {
      required: ['SIZE'],
      positional: ['SIZE', 'OFFSET'],
      usage: `TUMBLE(source, SIZE 1 MINUTE)${MORE}`,
    },
  ],
  [
    'HOP',
    {
      required: ['SIZE', 'ADVANCE'],
      positional: ['ADVANCE', 'SIZE', 'OFFSET'],
      usage: `HOP(source, SIZE 5 MINUTES, ADVANCE BY 1 MINUTE)${MORE}`,
    },
  ],
  [
    'CUMULATE',
    {
      required: ['SIZE', 'STEP'],
      positional: ['STEP', 'SIZE', 'OFFSET'],
      usage: `CUMULATE(source, SIZE 1 DAY, STEP 1 HOUR)${MORE}`,
    },
  ],
  ['SESSION', { required: ['GAP'], positional: ['GAP'], usage: 'SESSION(source, GAP 5 MINUTES)' }],
]);

export function resolveWindow(call: WindowCall): WindowSpec | SessionSpec {
  const { name, span } = call;
  const form = WINDOW_FORMS.get(name);
  if (!form) {
    throw new SqlError(
      span,
      `unknown window ${name}`,
      suggest(name, [...WINDOW_FORMS.keys()], 'windows'),
    );
  }
  const hint = `Write ${form.usage}.`;
  const { millis, zone } = readArguments(call, form, hint);
  const [sizeMs, advanceMs = sizeMs] = form.required.map((part) => {
    const length = millis.get(part);
    if (length === undefined) throw new SqlError(span, `${name} needs ${part}`, hint);
    return length;
  });
  if (name === 'SESSION') return { gapMs: sizeMs };

  const cumulates = name === 'CUMULATE';
  if (cumulates && sizeMs % advanceMs !== 0) {
    throw new SqlError(span, 'SIZE must be a whole number of STEPs', hint);
  }
  if (advanceMs > sizeMs) {
    throw new SqlError(
      span,
      'ADVANCE BY is longer than SIZE, so some rows would be in no window',
      hint,
    );
  }
  if (sizeMs / sliceLength(sizeMs, advanceMs) > SLICES_PER_WINDOW_MAX) {
    const reason = `this window would be made of more than ${SLICES_PER_WINDOW_MAX} slices`;
    throw new SqlError(
      span,
      reason,
      `Use a longer ${cumulates ? 'STEP' : 'ADVANCE BY'} that divides SIZE.`,
    );
  }
  return {
    sizeMs,
    advanceMs,
    offsetMs: millis.get('OFFSET') ?? 0,
    zone,
    ...(cumulates && { cumulates }),
  };
}

function readArguments(
  { name, args: given }: WindowCall,
  form: WindowForm,
  hint: string,
): { millis: Map<string, number>; zone?: string } {
  const positions = [...form.positional];
  const args = given.map((arg): WindowArgument =>
    arg.name === 'INTERVAL' ? { ...arg, name: positions.shift() ?? 'further length' } : arg,
  );
  const allowed = [...form.positional, 'DESCRIPTOR', ...(name === 'SESSION' ? [] : ['ZONE'])];
  const millis = new Map<string, number>();
  let zone: string | undefined;
  for (const [index, arg] of args.entries()) {
    const isText = arg.name === 'ZONE' || arg.name === 'DESCRIPTOR';
    if (!allowed.includes(arg.name) || isText !== (typeof arg.value === 'string')) {
      throw new SqlError(
        arg.span,
        `${name} takes no ${arg.name}${isText ? ' of this form' : ''}`,
        hint,
      );
    }
    if (args.findIndex((other) => other.name === arg.name) < index) {
      throw new SqlError(arg.span, `${arg.name} is given twice`);
    }
    if (typeof arg.value !== 'string') {
      const length = resolveDuration(arg.value);
      if (length <= 0 && arg.name !== 'OFFSET') {
        throw new SqlError(arg.value.span, `${arg.name} must be more than zero`);
      }
      millis.set(arg.name, length);
    } else if (arg.name === 'ZONE') {
      zone = arg.value;
      if (!isKnownZone(zone)) throw new SqlError(arg.span, `unknown time zone '${zone}'`, hint);
    }
  }
  return { millis, zone };
}
