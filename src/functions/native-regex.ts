/**
 * JavaScript's own regular expressions are some ten times faster than RE2's, but they backtrack. They are
 * used only for a plain part of the syntax, which means the same in both, and on text so short that even
 * the worst search is quick.
 */

/** The most ways of matching that a search may have to try. */
const TRIES_MAX = 1_000_000;

const PLAIN = String.raw`[ !"#%&',/0-9:;<=>@A-Z_${'`'}a-z~]`;
const ESCAPED = String.raw`\\[$()*+./?[\\\]^{|}]`;
const MEMBER = String.raw`(?:[a-z]-[a-z]|[A-Z]-[A-Z]|\d-\d|(?!:)${PLAIN}|[$()*+.?{|}]|${ESCAPED}|\\[dw])`;
const ATOM = String.raw`${PLAIN}|-|${ESCAPED}|\\[dDwW]|\.|\[\^?(?:${MEMBER})(?:${MEMBER}|:)*-?\]`;
const REPEAT = String.raw`(?:[*+?]|\{(?:0|[1-9]\d?)(?:,(?:[1-9]\d?)?)?\})\??`;
/** Only single characters are repeated, never a group. */
const TOKEN = new RegExp(String.raw`(${ATOM})(${REPEAT})?|\((?:\?:)?|[)|^$]`, 'gy');

export interface NativeRegex {
  readonly expression: RegExp;
  readonly textLengthMax: number;
}

/** For a pattern that RE2 has accepted. Undefined if it goes beyond the plain part. */
export function nativeRegex(pattern: string): NativeRegex | undefined {
  let source = '';
  let length = 0;
  let tries = TRIES_MAX;
  // The search itself may start anywhere.
  let freeLengths = 1;
  for (const [token, atom, repeat = ''] of pattern.matchAll(TOKEN)) {
    length += token.length;
    source += atom === '.' ? `[^\\n]${repeat}` : token;
    if (token === '|' || repeat.startsWith('?')) tries /= 2;
    else if (/[*+,]/.test(repeat)) freeLengths++;
  }
  if (length < pattern.length) return undefined;
  return {
    expression: new RegExp(source, 'u'),
    textLengthMax: Math.floor(tries ** (1 / freeLengths)) - 1,
  };
}
