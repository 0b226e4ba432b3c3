// node bench/publish.mjs: puts the figures of the last whole run into the manual.
import fs from 'node:fs';
import path from 'node:path';
import { root } from '../scripts/setup/shell.mjs';
import { loadRows, show } from './report.mjs';

const OURS = ['libssh-ts', 'sshcp'];
const rows = loadRows();
const headlines = rows.filter(({ medians }) => 'bare TCP' in medians);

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

function chart() {
  const text = (x, y, content, more = '') => `<text x="${x}" y="${y}"${more}>${content}</text>`;
  let y = 24;
  const parts = [
    text(10, y, 'Seconds for the whole process. Shorter is better; each group has its own scale.'),
  ];
  for (const { title, medians } of headlines) {
    const bars = Object.entries(medians);
    const longest = Math.max(...bars.map(([, { time }]) => time));
    parts.push(text(10, (y += 30), title, ' font-weight="bold"'));
    for (const [name, { time }] of bars) {
      const width = Math.round((time / longest) * 420);
      parts.push(
        text(130, (y += 20), name, ' text-anchor="end"'),
        `<rect x="138" y="${y - 12}" width="${width}" height="15" fill="${OURS.includes(name) ? '#1a6fc4' : '#aab2ba'}"/>`,
        text(144 + width, y, time.toFixed(1)),
      );
    }
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" width="620" height="${y + 16}" font-family="sans-serif" font-size="13">\n<rect width="100%" height="100%" fill="#fff"/>\n${parts.join('\n')}\n</svg>\n`;
}

const verdict = ({ measured, target, isMet }) =>
  isMet ? `${measured} (${target})` : `**${measured} (${target}, missed)**`;

function cellsOf({ title, medians, targets }) {
  const [[, ours], ...others] = Object.entries(medians);
  const column = (name, digits, unit) => {
    const limit = targets.find(({ what }) => what === name);
    return limit ? verdict(limit) : show(ours[name], digits, unit);
  };
  return [
    title,
    show(ours.time, 2),
    others.map(([name, { time }]) => `${name} ${show(time, 2)}`).join('; '),
    targets
      .filter(({ what }) => !(what in ours))
      .map((target) => `${target.what}: ${verdict(target)}`)
      .join('; '),
    show(ours.cpu, 2),
    column('peakMiB', 0),
    column('busy', 1, '%'),
  ];
}

const HEAD = ['Work', 'Seconds', "Others' seconds", 'Targets', 'CPU s', 'Peak MiB', 'JS busy'];
const isReal = ({ title }) => title.includes('bit/s');
replaceTable('docs/performance.md', 'Real links', HEAD, rows.filter(isReal).map(cellsOf));
replaceTable(
  'docs/performance.md',
  'Loopback and the relay',
  HEAD,
  rows.filter((row) => !isReal(row)).map(cellsOf),
);
replaceTable(
  'README.md',
  'Speed',
  ['Work', 'download(), upload()', 'sshcp', 'scp', 'ssh2'],
  headlines.map(({ title, medians }) => [
    title,
    ...[...OURS, 'scp', 'ssh2'].map((name) => show(medians[name].time, 1)),
  ]),
);
fs.writeFileSync(path.join(root, 'docs/performance.svg'), chart());
