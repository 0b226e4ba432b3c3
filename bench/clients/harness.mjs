import { execFile } from 'node:child_process';
import fs from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';

/**
 * Runs one task of a Node contestant in this process, and prints what it measured of itself.
 * A task gets the connection and its input, and may return figures of its own.
 */
export async function contest({ connect, close, tasks }) {
  const { task, server, input } = JSON.parse(process.argv[2]);
  const connection = await connect(server, input);
  const loop = performance.eventLoopUtilization();
  const started = performance.now();
  const own = await tasks[task](connection, input, server);
  const taskSeconds = (performance.now() - started) / 1000;
  const busy = performance.eventLoopUtilization(loop).utilization * 100;
  await close(connection);
  console.log(
    JSON.stringify({ taskSeconds, busy, peakMiB: process.resourceUsage().maxRSS / 1024, ...own }),
  );
}

/** One end is a stream, and the other the path of a local file. */
export async function copyByStream(from, to) {
  const started = performance.now();
  await pipeline(
    from.pipe ? from : fs.createReadStream(from),
    to.write ? to : fs.createWriteStream(to),
  );
  return { taskSeconds: (performance.now() - started) / 1000 };
}

/** A command for bash. */
export const readPortInto = (port, file) => `cat </dev/tcp/127.0.0.1/${port} >${file}`;

/** Another process is the forward's client, so that its work is not counted as the forward's. */
export async function copyFromPort(port, to) {
  await promisify(execFile)('bash', ['-c', readPortInto(port, to)]);
}

/** Makes all the calls at once. Gives the sum of their results too, as a check. */
export async function timeCalls(count, call) {
  const started = performance.now();
  const results = await Promise.all(Array.from({ length: count }, call));
  return {
    taskSeconds: (performance.now() - started) / 1000,
    sum: results.reduce((a, b) => a + b),
  };
}

/** Makes the calls one after another. */
export async function timeInTurn(count, call) {
  const started = performance.now();
  for (let i = 0; i < count; i++) await call();
  return { taskSeconds: (performance.now() - started) / 1000 };
}
