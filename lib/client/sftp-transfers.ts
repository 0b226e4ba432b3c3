// How an Sftp runs download() and upload(): on its own channel, or with more connections.
import { Connection } from '../protocol/channel/connection';
import { SftpClient } from '../protocol/sftp/client';
import { Job } from '../transfer/engine/job';
import {
  TRANSFER_CHECKS,
  type TransferOptions,
  type TransferResult,
} from '../transfer/engine/options';
import type { Lane } from '../transfer/engine/sides';
import { StripePool } from '../transfer/engine/stripes';
import { download, onOneLane, type TransferSetup, upload } from '../transfer/engine/transfer';
import { withMoreConnections } from '../transfer/parallel/more-connections';
import { SshError } from '../util/errors';
import { TaskGroup } from '../util/task-group';
import * as check from '../util/validate';

export class SftpTransfers {
  readonly #lane: Lane;
  readonly #running: TaskGroup;

  constructor(connection: Connection, client: SftpClient) {
    this.#lane = { client, connection, stripes: new StripePool(connection, client.server) };
    this.#running = new TaskGroup(connection.tasks);
  }

  run(
    direction: 'download' | 'upload',
    remote: Buffer,
    local: Buffer,
    options?: TransferOptions,
  ): Promise<TransferResult> {
    const { client, connection } = this.#lane;
    return Job.run(
      this.#running,
      client.thread,
      direction,
      check.options(options, TRANSFER_CHECKS),
      (job) => {
        const transfer = async (setup: TransferSetup): Promise<void> => {
          const path = await client.expand(remote, job.context(remote));
          await (direction === 'download'
            ? download(job, setup, path, local)
            : upload(job, setup, local, path));
        };
        client.throwIfClosed({ operation: direction });
        return connection!.connectAgain && (job.options.connections ?? 1) > 1
          ? withMoreConnections(job, this.#lane, transfer)
          : transfer(onOneLane(job, this.#lane));
      },
    );
  }

  /** Stops the transfers with this error, and resolves when they have cleaned up. */
  close(error: SshError): Promise<void> {
    return this.#running.close(error);
  }
}
