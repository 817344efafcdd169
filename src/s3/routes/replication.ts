import type { Routes } from "../operation.ts";
import {
  completeReplicaUpload,
  createReplicaUpload,
  deleteReplica,
  putReplica,
  updateReplica,
  uploadReplicaPart,
} from "../operations/replicas.ts";

// biome-ignore format: a table reads best with one row per line
export const REPLICATION_ROUTES: Routes = {
  "PUT object?replica":           { api: "PutReplica",            action: "s3:PutObject",       run: putReplica },
  "POST object?replica&uploads":  { api: "CreateReplicaUpload",   action: "s3:PutObject",       run: createReplicaUpload },
  "PUT object?replica&uploadId":  { api: "UploadReplicaPart",     action: "s3:PutObject",       run: uploadReplicaPart },
  "POST object?replica&uploadId": { api: "CompleteReplicaUpload", action: "s3:PutObject",       run: completeReplicaUpload },
  "POST object?replica":          { api: "UpdateReplica",         action: "s3:ReplicateObject", run: updateReplica },
  "DELETE object?replica":        { api: "DeleteReplica",         action: "s3:ReplicateDelete", run: deleteReplica, versionAction: "s3:ReplicateDelete" },
};
