// Someone comes from a web client to an authorization URL, and signs in at the identity provider.
// Prints the URL that the client is called back at.

import { arrive, fill, press, see, withPage } from "./chromium.mjs";

const [url, name] = process.argv.slice(2);

await withPage(async (page) => {
  await arrive(page, url);
  await see(page, "Sign in");
  await press(page, "Continue with Corp");
  await page.getByRole("heading", { name: "Provider" }).waitFor();
  await fill(page, { login: name });
  await see(page, "act for you?");
  const callback = page.waitForRequest(/\/callback\?code=/);
  await press(page, "Allow");
  console.log((await callback).url());
});
