import "uplot/dist/uPlot.min.css";
import "./styles/base.css";
import "./styles/controls.css";
import "./styles/layout.css";
import "./styles/objects.css";
import "./styles/reports.css";
import { render, type VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Greeting } from "../protocol.ts";
import { api, hasStatus, SIGNED_OUT } from "./client/api.ts";
import { useLoad } from "./hooks.ts";
import { Failure } from "./parts/states.tsx";
import { useRoute } from "./route.ts";
import { Shell } from "./shell.tsx";
import { SignIn } from "./sign-in.tsx";
import { applyTheme } from "./theme.ts";

/** So that a change of policy shows, and the end of the session, even on a page that asks for nothing. */
const GREETING_EVERY_MS = 30_000;

function App(): VNode {
  const route = useRoute();
  const greeting = useLoad(() => api<Greeting>("GET", "session"), [], GREETING_EVERY_MS);
  const account = greeting.value?.account;
  const [hasEnded, setEnded] = useState(false);
  useEffect(() => {
    addEventListener(SIGNED_OUT, greeting.reload);
    return () => removeEventListener(SIGNED_OUT, greeting.reload);
  }, []);
  const isSignedIn = account !== undefined;
  useEffect(() => {
    if (isSignedIn) setEnded(true);
  }, [isSignedIn]);

  if (account && route.page !== "signing-in") {
    return <Shell key={account.name} account={account} route={route} onSignedOut={greeting.reload} />;
  }
  // With too few drives to read a session, root can still sign in anew.
  const methods = greeting.value ?? (hasStatus(greeting.error, 503) ? { hasLdap: false, openId: [] } : undefined);
  return (
    <main class="porch">
      {methods ? (
        <SignIn methods={methods} route={route} hasEnded={hasEnded} onSignedIn={greeting.reload} />
      ) : (
        greeting.error !== undefined && <Failure error={greeting.error} retry={greeting.reload} />
      )}
    </main>
  );
}

applyTheme();
render(<App />, document.getElementById("app") ?? document.body);
