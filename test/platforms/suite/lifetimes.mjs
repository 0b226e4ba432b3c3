import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { open, runFile } from './tools.mjs';

export const checks = {
  async 'a worker is terminated while its session is busy'(atEnd) {
    for (let round = 0; round < 3; round++) {
      const worker = new Worker(new URL('busy.mjs', import.meta.url));
      assert.deepEqual(await once(worker, 'message'), ['busy']);
      await worker.terminate();
    }
    assert.equal((await (await open(atEnd)).exec('echo hi')).stdout, 'hi\n');
  },

  async 'a process ends by itself with an idle session, and by exit() with a busy one'() {
    assert.deepEqual(await runFile('busy.mjs', 'idle'), { code: 0, output: '' });
    assert.deepEqual(await runFile('busy.mjs', 'exit'), { code: 7, output: '' });
  },
};
