import { quote, ValueError } from '../errors.js';
import { characterCount } from '../values/text.js';
import { checkPatternLength } from './regex.js';

/** The stretches between `%` signs, each as a regular expression of fixed length. */
function segmentsOf(pattern: string, escape: string | undefined): string[] {
  const segments = [''];
  let escaped = false;
  for (const character of pattern) {
    if (!escaped && character === escape) {
      escaped = true;
      continue;
    }
    if (!escaped && character === '%') segments.push('');
    else if (!escaped && character === '_') segments[segments.length - 1] += '.';
    else segments[segments.length - 1] += character.replace(/[\\^$.*+?()[\]{}|/]/, '\\$&');
    escaped = false;
  }
  if (escaped) throw new ValueError(`the pattern ${quote(pattern)} ends with its escape character`);
  return segments;
}

/** Finds each stretch at its first place after the one before, so it never backtracks over a `%`. */
export function likeMatcher(pattern: string, escape?: string): (text: string) => boolean {
  if (escape !== undefined && characterCount(escape) !== 1) {
    throw new ValueError(`ESCAPE takes one character, not ${quote(escape)}`);
  }
  checkPatternLength(pattern);
  const segments = segmentsOf(pattern, escape);
  const searches = segments.map((source, index) => {
    const isLast = index === segments.length - 1;
    return new RegExp(
      isLast && (source !== '' || index === 0) ? `${source}$` : source,
      index === 0 ? 'suy' : 'sug',
    );
  });
  return (text) => {
    let at = 0;
    for (const search of searches) {
      search.lastIndex = at;
      if (!search.test(text)) return false;
      at = search.lastIndex;
    }
    return true;
  };
}
