import { InvalidArgumentError, Option } from 'commander';

/** For `addHelpText('after', …)`. Each line is what follows `lockstep`. */
export function examples(...lines: string[]): string {
  return `\nExample${lines.length > 1 ? 's' : ''}:\n${lines.map((line) => `  lockstep ${line}`).join('\n')}`;
}

/** A parser for an argument or option. */
export function wholeNumber(min: number, max = Number.MAX_SAFE_INTEGER): (text: string) => number {
  const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  return (text) => {
    const number = Number(text);
    if (/^\d+$/.test(text) && number >= min && number <= max) return number;
    throw new InvalidArgumentError(`It must be a whole number ${range}.`);
  };
}

export function groupKeyOption(description: string): Option {
  return new Option('--group-key-file <file>', description);
}
