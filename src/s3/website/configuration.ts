import { defineBucketSetting } from "../../store/bucket-setting.ts";
import { S3Error } from "../errors.ts";

export interface Redirect {
  protocol?: "http" | "https";
  hostName?: string;
  /** At most one of these two. */
  replaceKeyPrefixWith?: string;
  replaceKeyWith?: string;
  status?: number;
}

export interface RoutingRule {
  keyPrefix?: string;
  /** With it, the rule applies only once the request has failed with this status. */
  errorStatus?: number;
  redirect: Redirect;
}

export interface Pages {
  indexSuffix: string;
  errorKey?: string;
  rules: RoutingRule[];
}

export type Website = Pages | { redirectAll: Redirect };

export const BUCKET_WEBSITE = defineBucketSetting<Website>("website");

export function noWebsite(bucket: string): S3Error {
  const message = "The specified bucket does not have a website configuration";
  return new S3Error("NoSuchWebsiteConfiguration", message, { BucketName: bucket });
}
