import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { SignInMethods } from "../protocol.ts";
import { api } from "./client/api.ts";
import { useTask } from "./hooks.ts";
import { Button, Input, Switch } from "./parts/controls.tsx";
import { Entered } from "./parts/dialog.tsx";
import { Problem } from "./parts/states.tsx";
import type { Route } from "./route.ts";

/** Where this tab was before it left for the provider. No other origin can write it, as one could a cookie. */
const DEPARTURE = "bunker-departure";
const METHODS = [
  ["ldap", "Directory account"],
  ["key", "Access key"],
] as const;

async function leaveFor(provider: string): Promise<void> {
  const { url } = await api<{ url: string }>("POST", "openid", {}, { provider, page: location.href });
  sessionStorage.setItem(
    DEPARTURE,
    JSON.stringify({ state: new URL(url).searchParams.get("state"), from: location.hash }),
  );
  location.assign(url);
}

async function comeBack(answer: URLSearchParams): Promise<void> {
  const { state, from } = JSON.parse(sessionStorage.getItem(DEPARTURE) ?? "{}");
  sessionStorage.removeItem(DEPARTURE);
  try {
    if (state !== answer.get("state"))
      throw new Error("This sign-in began in another tab, or at another address. Try again.");
    const cause = answer.get("error_description") ?? answer.get("error");
    if (cause) throw new Error(`The provider did not sign you in: ${cause}`);
    await api("PUT", "openid", {}, { state, code: answer.get("code"), iss: answer.get("iss") });
  } finally {
    location.replace(from || "#/");
  }
}

interface SignInProps {
  methods: SignInMethods;
  route: Route;
  /** Whether somebody was signed in on this page before. */
  hasEnded: boolean;
  onSignedIn(): void;
}

export function SignIn({ methods, route, hasEnded, onSignedIn }: SignInProps): VNode {
  const [method, setMethod] = useState<"ldap" | "key">(methods.hasLdap ? "ldap" : "key");
  const task = useTask();
  useEffect(() => {
    document.title = "Sign in · Bunker";
    if (route.page === "signing-in") task.run(() => comeBack(route.query).then(onSignedIn));
  }, [route.page]);
  const submit = (event: SubmitEvent): void => {
    const entered = new Entered(event);
    const credentials = { method, name: entered.text("name"), secret: entered.exact("secret") };
    task.run(() => api("POST", "session", {}, credentials).then(onSignedIn));
  };
  const isLdap = method === "ldap";
  return (
    <form class="card stack sign-in" onSubmit={submit}>
      <img src="icon.svg" alt="" width={40} height={40} />
      <div>
        <h1>Sign in to Bunker</h1>
        {hasEnded && <p class="muted">You have been signed out.</p>}
      </div>
      {methods.openId.map(({ name, label }) => (
        <Button key={name} disabled={task.isBusy} onClick={() => task.run(() => leaveFor(name))}>
          Continue with {label}
        </Button>
      ))}
      {methods.openId.length > 0 && <p class="divider">or</p>}
      {methods.hasLdap && <Switch label="Sign in with" options={METHODS} value={method} onChange={setMethod} />}
      <Input label={isLdap ? "User name" : "Access key"} name="name" autocomplete="username" required autofocus />
      <Input
        label={isLdap ? "Password" : "Secret key"}
        name="secret"
        type="password"
        autocomplete="current-password"
        required
      />
      <Problem error={task.error} />
      <Button kind="primary" disabled={task.isBusy}>
        Sign in
      </Button>
    </form>
  );
}
