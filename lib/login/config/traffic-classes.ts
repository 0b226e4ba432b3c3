// The values of IPQoS: the IP header's type of service, by name or by number.
import type { Reader } from './values';

const ASSURED_FORWARDING = [1, 2, 3, 4].flatMap((level) =>
  [1, 2, 3].map((drop) => [`af${level}${drop}`, (level << 5) | (drop << 3)] as const),
);
const CLASS_SELECTORS = [0, 1, 2, 3, 4, 5, 6, 7].map(
  (level) => [`cs${level}`, level << 5] as const,
);
const BY_NAME = new Map<string, number>([
  ...ASSURED_FORWARDING,
  ...CLASS_SELECTORS,
  ['ef', 0xb8],
  ['le', 0x04],
  ['lowdelay', 0x10],
  ['throughput', 0x08],
  ['reliability', 0x04],
]);

/** The number of a class. `none` is 0, the system's default. */
export const trafficClass = (name: string): number =>
  name === 'none' ? 0 : (BY_NAME.get(name) ?? Number(name.replace(/^0(?=\d)/, '0o')));

function usualName(given: string): string {
  if (given === 'none') return given;
  const value = trafficClass(given);
  if (given === '' || !Number.isInteger(value) || value < 0 || value > 255)
    throw new Error('takes classes such as af21, cs1 or none, or numbers up to 255');
  const [name] = [...BY_NAME].find(([, known]) => known === value) ?? [];
  return name ?? `0x${value.toString(16).padStart(2, '0')}`;
}

export const trafficClasses: Reader<[string, string]> = (args) => {
  if (args.length < 1 || args.length > 2) throw new Error('takes one or two values');
  const names = args.map((given) => usualName(given.toLowerCase()));
  return [names[0]!, names.at(-1)!];
};
