/** Runs in the server under test, before the server does. */
const { now } = Date;
Date.now = () => now() + Number(process.env.TEST_SKEW_MS);
