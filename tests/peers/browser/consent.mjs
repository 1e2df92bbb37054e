// An owner opens the authorization URL that is given, signs in, approves the client and consents.

import { arrive, fill, press, see, withPage } from "./chromium.mjs";

await withPage(async (page) => {
  await arrive(page, process.argv[2]);
  await see(page, "Sign in");
  const narthex = new URL(page.url()).origin;
  await fill(page, { username: "owner", password: process.env.PASSWORD });
  await see(page, "Waiting for an administrator");
  await press(page, "Approve for the org");
  await see(page, "act for you?");
  await press(page, "Allow");
  await page.waitForURL((url) => url.origin !== narthex);
});
