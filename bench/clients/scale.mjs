// Many sessions in one process: node scale.mjs <job as JSON>. It prints what it measured.
import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'libssh-ts';
import ssh2 from 'ssh2';

const { task, server, input } = JSON.parse(process.argv[2]);
const open = () => connect(server.target, server.options);
const residentKiB = () => (globalThis.gc(), process.memoryUsage.rss() / 1024);
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Makes `count` calls, two at a time. */
async function inPairs(count, call) {
  let left = count;
  const lane = async () => {
    while (left-- > 0) await call();
  };
  await Promise.all([lane(), lane()]);
}

async function medianSeconds(count, call) {
  const times = [];
  for (let i = 0; i < count; i++) {
    const started = performance.now();
    const cleanUp = await call();
    times.push((performance.now() - started) / 1000);
    await cleanUp?.();
  }
  return median(times);
}

const ownFile = createRequire(import.meta.url).resolve('./scale.mjs');
const timeReadFile = () =>
  medianSeconds(1000, async () => void (await fs.promises.readFile(ownFile)));

/** Moves all threads of this process, and its later children, to one core. */
function pinToOneCore() {
  const [, core] = /Cpus_allowed_list:\s+(\d+)/.exec(fs.readFileSync('/proc/self/status', 'utf8'));
  execFileSync('taskset', ['--all-tasks', '--cpu-list', '--pid', core, String(process.pid)]);
}

/** readFile's time here over that in a process without sessions, with which this one takes turns. */
async function readRatioToControl() {
  // Both processes use one core, so that a difference between the cores is not put down to sessions.
  pinToOneCore();
  const control = fork(ownFile, [JSON.stringify({ task: 'control' })], { stdio: 'ignore' });
  const ratios = [];
  for (let round = 0; round < 25; round++) {
    control.send('read');
    const [controlSeconds] = await once(control, 'message');
    ratios.push((await timeReadFile()) / controlSeconds);
  }
  control.disconnect();
  return median(ratios);
}

const TASKS = {
  async control() {
    process.on('message', async () => process.send(await timeReadFile()));
    await once(process, 'disconnect');
  },

  async idle({ count, seconds }) {
    await inPairs(10, async () => (await open()).close());
    const before = residentKiB();
    const sessions = [];
    await inPairs(count, async () => sessions.push(await open()));
    // Sessions give back what they needed only for a moment.
    await sleep(2000);
    const eachKiB = (residentKiB() - before) / count;
    await sleep(2000);
    const usage = process.cpuUsage();
    await sleep(seconds * 1000);
    const { user, system } = process.cpuUsage(usage);
    const readRatio = await readRatioToControl();
    if (sessions.some(({ state }) => state !== 'authenticated'))
      throw new Error('a session was lost');
    await Promise.all(sessions.map((session) => session.close()));
    return { eachKiB, readRatio, idleShare: (user + system) / 1e6 / seconds };
  },

  async cycles({ count }) {
    const cycle = async () => {
      const session = await open();
      await session.exec('true');
      await session.close();
    };
    await inPairs(count / 5, cycle);
    const early = residentKiB();
    await inPairs((count * 4) / 5, cycle);
    return { growth: residentKiB() / early };
  },

  async connect({ count }) {
    return {
      taskSeconds: await medianSeconds(count, () =>
        open().then((session) => () => session.close()),
      ),
    };
  },

  async connectSsh2({ count, noDelay }) {
    const settings = {
      host: '127.0.0.1',
      port: server.port,
      username: server.user,
      privateKey: fs.readFileSync(server.options.identity),
    };
    const logIn = () =>
      new Promise((resolve, reject) => {
        const client = new ssh2.Client()
          .on('error', reject)
          .on('ready', () =>
            resolve(() => new Promise((closed) => client.on('close', closed).end())),
          );
        client.connect(settings).setNoDelay(noDelay);
      });
    return { taskSeconds: await medianSeconds(count, logIn) };
  },
};

console.log(
  JSON.stringify({ ...(await TASKS[task](input)), peakMiB: process.resourceUsage().maxRSS / 1024 }),
);
