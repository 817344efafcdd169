/** Faults put into the product on purpose, to show that the checks can fail. */
import { spyOn } from "bun:test";
import { IndexDatabase } from "../../src/drive/database.ts";
import { Detail } from "../../src/drive/drive.ts";
import { Fences } from "../../src/drive/fences.ts";
import { unpackRecord } from "../../src/drive/record.ts";
import { Rows } from "../../src/drive/rows.ts";
import { Transaction } from "../../src/set/transaction.ts";
import { Disk } from "./disk.ts";

const BROKEN_PROMISE = /^(not linearizable|lost data)/;

/** `replacement` is given the original method, its arguments and then its object. */
function mutation({ prototype }, method: string, replacement: (original, ...args) => unknown) {
  const original = prototype[method];
  return () =>
    spyOn(prototype, method).mockImplementation(function (...args) {
      return replacement(original.bind(this), ...args, this);
    });
}

export const MUTATIONS = [
  {
    name: "an index that is not synced",
    mutate: mutation(IndexDatabase, "sync", () => undefined),
    symptom: BROKEN_PROMISE,
    seed: 24,
  },
  {
    name: "a shard file that is not synced",
    mutate: mutation(Disk, "syncFile", (sync, path, descriptor) => path.endsWith("-wal") && sync(path, descriptor)),
    symptom: BROKEN_PROMISE,
    seed: 9,
  },
  {
    name: "a shard file whose name is not synced",
    mutate: mutation(Disk, "syncFolder", (sync, path) => path.endsWith("staging") || sync(path)),
    symptom: BROKEN_PROMISE,
    seed: 9,
  },
  {
    name: "a write quorum that is one too low",
    mutate: mutation(Transaction, "propose", (propose, slot, proposal) =>
      propose(slot, { ...proposal, quorum: proposal.quorum - 1 }),
    ),
    symptom: BROKEN_PROMISE,
    seed: 142,
  },
  {
    name: "a drive that does not fence",
    mutate: mutation(Fences, "raise", () => undefined),
    symptom: /^not linearizable/,
    seed: 57,
  },
  {
    name: "a tombstone that is dropped before every drive has it",
    mutate: mutation(Rows, "confirm", (confirm, request, rows) => {
      const row = rows.read(request.slot, Detail.record).rows.find(({ stamp }) => stamp === request.stamp);
      confirm({ ...request, everywhere: request.everywhere || (row && unpackRecord(row.record).kind === "tombstone") });
    }),
    symptom: /^not linearizable/,
    seed: 85,
  },
];
