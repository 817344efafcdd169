/** AWS's meaning of "public": a statement for everybody is, unless a condition ties it to fixed callers or networks. */
import type { Source } from "./source.ts";
import { conditionKey } from "./vocabulary.ts";

const CALLER_KEYS =
  /^(aws:(principal(account|arn|orgid)|source(account|arn|vpce?)|userid|username|groups)|ldap:(user|username|groups))$/;
/** The others also hold when the key is absent. */
const MATCHING_OPERATORS = /^(ForAnyValue:)?(String(Equals|EqualsIgnoreCase|Like)|Arn(Equals|Like)|IpAddress)$/;
const WIDEST_PREFIX_BITS = { v4: 8, v6: 32 };

function isFixed(key: string, value: string): boolean {
  if (/[*?]|\$\{/.test(value)) return false;
  if (key !== "aws:sourceip") return CALLER_KEYS.test(key);
  const [, bits] = value.split("/");
  return bits === undefined || Number(bits) >= WIDEST_PREFIX_BITS[value.includes(":") ? "v6" : "v4"];
}

/** The `Condition` must have been checked. */
export function limitsCallers(condition: Source | undefined): boolean {
  const matching = condition?.entries().filter(({ name }) => MATCHING_OPERATORS.test(name)) ?? [];
  return matching
    .flatMap(({ value }) => value.entries())
    .some(({ name, value }) => value.items().every((item) => isFixed(conditionKey(name) ?? "", item.scalar())));
}
