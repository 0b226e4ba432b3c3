import { BlockList, isIP } from 'node:net';

const family = (address: string): 'ipv4' | 'ipv6' => (isIP(address) === 6 ? 'ipv6' : 'ipv4');

/**
 * Makes a test for the addresses in a list such as `10.0.0.0/8,::1`. It throws if an entry is
 * malformed.
 */
export function networkMatcher(networks: string): (address: string) => boolean {
  const list = new BlockList();
  for (const network of networks.split(',')) {
    const [, start = '', prefix] = /^([^/]+)(?:\/(\d+))?$/.exec(network) ?? [];
    if (!isIP(start)) throw new Error(`takes addresses, not ${network}`);
    if (prefix === undefined) list.addAddress(start, family(start));
    else list.addSubnet(start, Number(prefix), family(start));
  }
  return (address) => list.check(address, family(address));
}
