/** S3's limits on a multipart upload, which hold here and at every store that Bunker writes to. */
export const MAX_PARTS = 10_000;
/** Of every part but the last. */
export const MIN_PART_BYTES = 5 * 2 ** 20;
export const MAX_PART_BYTES = 5 * 2 ** 30;
