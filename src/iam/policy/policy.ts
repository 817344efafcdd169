/** The one evaluator, for identity, bucket and session policies alike. */
import type { Condition } from "./conditions.ts";
import type { Facts } from "./patterns.ts";

/** `none` is a denial too, but one that another policy can overrule. */
export type Verdict = "allow" | "deny" | "none";

/** Who asks, as a bucket policy can name them. All fields are absent for an anonymous caller. */
export interface Principal {
  type?: "root" | "user" | "ldap" | "openid";
  name?: string;
  /** A tenant's id. */
  tenant?: string;
}

export interface Question {
  action: string;
  /** `bucket/key`, `bucket`, or empty for the service. */
  resource: string;
  principal: Principal;
  facts: Facts;
}

export interface Statement {
  isDeny: boolean;
  /** The action is in lower case. */
  coversAction(action: string): boolean;
  coversPrincipal(principal: Principal): boolean;
  coversResource(question: Question): boolean;
  conditions: readonly Condition[];
  isPublic: boolean;
  asksForOwner: boolean;
}

export class Policy {
  /** Whether the object's tags must be read before asking. */
  readonly readsObjectTags: boolean;
  /** Whether it allows anything to callers whom it does not single out. */
  readonly isPublic: boolean;
  /** Whether its holders act as accounts of their own. */
  readonly makesTenant: boolean;
  /** Bounded, as actions come from the routing tables and never from a client. */
  readonly #byAction = new Map<string, Statement[]>();

  constructor(
    readonly text: string,
    private readonly statements: readonly Statement[],
  ) {
    // Written out again, since JSON can spell any letter as an escape.
    this.readsObjectTags = /s3:ExistingObjectTag/i.test(JSON.stringify(JSON.parse(text)));
    this.isPublic = statements.some(({ isPublic }) => isPublic);
    this.makesTenant = statements.some(({ asksForOwner }) => asksForOwner);
  }

  get isEmpty(): boolean {
    return this.statements.length === 0;
  }

  judge(question: Question): Verdict {
    let verdict: Verdict = "none";
    for (const statement of this.#about(question.action)) {
      if (verdict === "allow" && !statement.isDeny) continue;
      if (!statement.coversPrincipal(question.principal) || !statement.coversResource(question)) continue;
      if (!statement.conditions.every((holds) => holds(question.facts))) continue;
      if (statement.isDeny) return "deny";
      verdict = "allow";
    }
    return verdict;
  }

  /** Whether it allows the action on anything, under any conditions. */
  mayAllow(action: string, principal: Principal): boolean {
    return this.#about(action).some((statement) => !statement.isDeny && statement.coversPrincipal(principal));
  }

  #about(action: string): Statement[] {
    let statements = this.#byAction.get(action);
    if (!statements) {
      statements = this.statements.filter((statement) => statement.coversAction(action.toLowerCase()));
      this.#byAction.set(action, statements);
    }
    return statements;
  }
}
