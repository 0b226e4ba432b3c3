import fs from 'node:fs';
import path from 'node:path';
import { cache } from '../scripts/setup/shell.mjs';

const RESULTS = path.join(cache, 'bench-results.json');

/** The latest of each row, from all runs in this checkout. */
export const loadResults = () =>
  fs.existsSync(RESULTS)
    ? JSON.parse(fs.readFileSync(RESULTS, 'utf8'))
    : { contests: {}, targets: {} };

function remember(kind, name, figures) {
  const results = loadResults();
  results[kind][name] = figures;
  fs.writeFileSync(RESULTS, JSON.stringify(results));
}

function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const show = (value, digits, unit = '') =>
  value === undefined ? '' : value.toFixed(digits) + unit;

/** Runs the contests and prints their tables, in Markdown. */
export class Report {
  #targets = [];

  constructor({ runs, only }) {
    this.runs = runs;
    this.only = only;
  }

  /** Without delay the processors are the limit, and times vary more than the contestants differ. */
  runsAgainst(server) {
    return server.relay ? this.runs : this.runs * 3;
  }

  wants(title) {
    return this.only.test(title);
  }

  /**
   * Contestants take turns, so that a slow moment of the machine hits all alike; the first is ours.
   * `after` checks each run's result and removes it. Gives each one's medians.
   */
  async contest(title, contestants, { before, after, time = 'seconds', runs = this.runs } = {}) {
    const samples = Object.fromEntries(Object.keys(contestants).map((name) => [name, []]));
    for (let run = 0; run < runs; run++) {
      for (const [name, start] of Object.entries(contestants)) {
        await before?.();
        const sample = await start();
        await after?.(sample, name);
        samples[name].push({ ...sample, time: sample[time] });
      }
    }
    const medians = {};
    console.log(`\n### ${title}\n\n| | seconds | times ours | CPU s | peak MiB | JS busy |`);
    console.log('| --- | ---: | ---: | ---: | ---: | ---: |');
    for (const [name, all] of Object.entries(samples)) {
      const figures = Object.keys(all[0]).map((key) => [
        key,
        median(all.map((sample) => sample[key])),
      ]);
      const row = (medians[name] = Object.fromEntries(figures));
      row.ratio = row.time / Object.values(medians)[0].time;
      const busy = row.busy === undefined ? undefined : row.busy * 100;
      const cells = [
        show(row.time, 2),
        show(row.ratio, 2),
        show(row.cpu, 2),
        show(row.peakMiB, 0),
        show(busy, 1, '%'),
      ];
      console.log(`| ${name} | ${cells.join(' | ')} |`);
    }
    remember('contests', title, medians);
    return medians;
  }

  atLeast(what, measured, target, unit = 'x') {
    this.#judge(what, `at least ${target}${unit}`, show(measured, 2, unit), measured >= target);
  }

  atMost(what, measured, target, unit = 'x') {
    this.#judge(what, `at most ${target}${unit}`, show(measured, 2, unit), measured <= target);
  }

  #judge(what, ...verdict) {
    this.#targets.push([what, ...verdict]);
    remember('targets', what, verdict);
  }

  printTargets() {
    console.log('\n### Targets\n\n| what | target | measured | |\n| --- | --- | ---: | --- |');
    for (const [what, target, measured, met] of this.#targets) {
      console.log(`| ${what} | ${target} | ${measured} | ${met ? 'met' : 'MISSED'} |`);
    }
  }
}
