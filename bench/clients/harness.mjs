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
  const busy = performance.eventLoopUtilization(loop).utilization;
  await close(connection);
  console.log(
    JSON.stringify({ taskSeconds, busy, peakMiB: process.resourceUsage().maxRSS / 1024, ...own }),
  );
}
