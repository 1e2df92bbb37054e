// An owner enrols a machine, after one wrong code: URL CODE FINGERPRINT.

import assert from "node:assert/strict";
import { fill, press, see, withPage } from "./chromium.mjs";

const [url, code, fingerprint] = process.argv.slice(2);
await withPage(async (page) => {
  await page.goto(url);
  await see(page, "Sign in");
  await fill(page, { username: "owner", password: process.env.PASSWORD });
  await see(page, "Enrol a machine");
  await fill(page, { user_code: "BBBB-BBBB" });
  await page.getByRole("alert").waitFor();
  await fill(page, { user_code: code.toLowerCase() });
  await see(page, "Let this machine act for you?");
  assert.ok((await page.innerText("main")).includes(fingerprint));
  await press(page, "Approve");
  await see(page, "Enrolled");
});
