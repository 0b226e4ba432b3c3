// node bench/publish.mjs: puts the latest figures of each row into the manual.
import fs from 'node:fs';
import path from 'node:path';
import { root } from '../scripts/setup/shell.mjs';
import { loadResults, show } from './report.mjs';

const HEADLINES = [
  'download 256 MiB, 50 ms',
  'upload 256 MiB, 50 ms',
  'download 1 GiB, no delay',
  'upload 1 GiB, no delay',
  'download 1,000 files of 4 KiB, 50 ms',
  'upload 1,000 files of 4 KiB, 50 ms',
];
const PEERS = ['ssh2', 'ssh2-sftp-client', 'scp', 'rsync'];

const { contests, targets } = loadResults();
const table = (head, rows) =>
  [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');

/** Replaces the first table after a heading. */
function replaceTable(page, heading, head, rows) {
  const file = path.join(root, page);
  const pattern = new RegExp(`(^## ${heading}\n[^|]*)(\\|.*\n)+`, 'm');
  fs.writeFileSync(
    file,
    fs
      .readFileSync(file, 'utf8')
      .replace(pattern, (_, before) => `${before}${table(head, rows)}\n`),
  );
}

const headlineBars = (title) =>
  Object.entries(contests[title]).filter(([name], index) => index === 0 || PEERS.includes(name));

function chart() {
  const text = (x, y, content, more = '') => `<text x="${x}" y="${y}"${more}>${content}</text>`;
  let y = 24;
  const parts = [
    text(10, y, 'Seconds for the whole process. Shorter is better; each group has its own scale.'),
  ];
  for (const title of HEADLINES) {
    const bars = headlineBars(title);
    const longest = Math.max(...bars.map(([, { time }]) => time));
    parts.push(text(10, (y += 30), title, ' font-weight="bold"'));
    for (const [index, [name, { time }]] of bars.entries()) {
      const width = Math.round((time / longest) * 420);
      parts.push(
        text(130, (y += 20), name, ' text-anchor="end"'),
        `<rect x="138" y="${y - 12}" width="${width}" height="15" fill="${index === 0 ? '#1a6fc4' : '#aab2ba'}"/>`,
        text(144 + width, y, time.toFixed(1)),
      );
    }
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" width="620" height="${y + 16}" font-family="sans-serif" font-size="13">\n<rect width="100%" height="100%" fill="#fff"/>\n${parts.join('\n')}\n</svg>\n`;
}

const peersOf = (rows, digits) =>
  rows
    .map(([name, { ratio }]) => `${name.replace(', ', ' ')} ${ratio.toFixed(digits)}x`)
    .join('; ');

replaceTable(
  'docs/performance.md',
  'Figures',
  ['Work', 'Seconds', 'CPU s', 'Peak MiB', 'JS busy', 'Peers'],
  Object.entries(contests).map(([title, rows]) => {
    const [[, ours], ...peers] = Object.entries(rows);
    return [
      title,
      show(ours.time, 2),
      show(ours.cpu, 2),
      show(ours.peakMiB, 0),
      show(ours.busy && ours.busy * 100, 1, '%'),
      peersOf(peers, 2),
    ];
  }),
);
replaceTable(
  'docs/performance.md',
  'Targets',
  ['What', 'Target', 'Measured'],
  Object.entries(targets).map(([what, [target, measured, met]]) => [
    what,
    target,
    met ? measured : `**${measured}, missed**`,
  ]),
);
replaceTable(
  'README.md',
  'Speed',
  ['Work', 'Peers'],
  HEADLINES.map((title) => [title, peersOf(headlineBars(title).slice(1), 1)]),
);
fs.writeFileSync(path.join(root, 'docs/performance.svg'), chart());
