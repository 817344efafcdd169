import type { Routes } from "../operation.ts";
import {
  deleteBucketReplication,
  getBucketReplication,
  putBucketReplication,
} from "../operations/bucket-replication.ts";
import {
  completeReplicaUpload,
  createReplicaUpload,
  deleteReplica,
  putReplica,
  updateReplica,
  uploadReplicaPart,
} from "../operations/replicas.ts";
import { getReplicationMetrics, getResyncStatus, startResync } from "../operations/replication-status.ts";

// biome-ignore format: a table reads best with one row per line
export const REPLICATION_ROUTES: Routes = {
  "PUT bucket?replication":              { api: "PutBucketReplication",        action: "s3:PutReplicationConfiguration", run: putBucketReplication },
  "GET bucket?replication":              { api: "GetBucketReplication",        action: "s3:GetReplicationConfiguration", run: getBucketReplication },
  "DELETE bucket?replication":           { api: "DeleteBucketReplication",     action: "s3:PutReplicationConfiguration", run: deleteBucketReplication },
  "GET bucket?replication-metrics":      { api: "GetBucketReplicationMetrics", action: "s3:GetReplicationConfiguration", run: getReplicationMetrics },
  "PUT bucket?replication-reset":        { api: "ResetBucketReplication",      action: "s3:ResetBucketReplicationState", run: startResync },
  "GET bucket?replication-reset-status": { api: "GetBucketResyncStatus",       action: "s3:ResetBucketReplicationState", run: getResyncStatus },

  "PUT object?replica":           { api: "PutReplica",            action: "s3:PutObject",       run: putReplica },
  "POST object?replica&uploads":  { api: "CreateReplicaUpload",   action: "s3:PutObject",       run: createReplicaUpload },
  "PUT object?replica&uploadId":  { api: "UploadReplicaPart",     action: "s3:PutObject",       run: uploadReplicaPart },
  "POST object?replica&uploadId": { api: "CompleteReplicaUpload", action: "s3:PutObject",       run: completeReplicaUpload },
  "POST object?replica":          { api: "UpdateReplica",         action: "s3:ReplicateObject", run: updateReplica },
  "DELETE object?replica":        { api: "DeleteReplica",         action: "s3:ReplicateDelete", run: deleteReplica, versionAction: "s3:ReplicateDelete" },
};
