/** AWS's limits, and where AWS states none, ours. docs/s3-support.md lists them. */
export const MAX_KEY_BYTES = 1024;
export const MAX_PUT_BYTES = 5 * 1024 ** 3;
export const MAX_PAGE_ENTRIES = 1000;
export const MAX_PAGE_BUCKETS = 10_000;
export const MAX_DELETE_KEYS = 1000;
export const MAX_USER_METADATA_BYTES = 2 * 1024;
export const MAX_STORED_HEADER_BYTES = 8 * 1024;
export const MAX_TAGS = 10;
export const MAX_BUCKET_TAGS = 50;
export const MAX_RETENTION_YEARS = 100;
export const MAX_TAG_KEY_LENGTH = 128;
export const MAX_TAG_VALUE_LENGTH = 256;
export const MAX_XML_BYTES = 8 * 1024 ** 2;
/** A bucket setting, a tag set or a lock. */
export const MAX_SETTING_BYTES = 1024 ** 2;
export const MAX_XML_DEPTH = 16;
/** Opening and closing tags. Completing 10,000 parts with every field filled in takes 160,000. */
export const MAX_XML_TAGS = 200_000;
export const MAX_REQUESTS_IN_PROGRESS = 2048;
/** About as many as a request can have. Each is held against every pattern of a bucket's CORS rules. */
export const MAX_PREFLIGHT_HEADERS = 200;
export const MAX_GRANTS = 100;
/** Room for an LDAP DN. */
export const MAX_GRANTEE_LENGTH = 256;
