// An owner follows an approval's link, signs in, and approves it for an hour.

import assert from "node:assert/strict";
import { arrive, fill, press, see, tabTo, withPage } from "./chromium.mjs";

await withPage(async (page) => {
  await arrive(page, process.argv[2]);
  await see(page, "Sign in");
  await fill(page, { username: "owner", password: process.env.PASSWORD });
  await see(page, "Let this call run?");
  assert.equal(await page.locator("main img").count(), 0);
  await page.goto(new URL("/approvals", page.url()).href);
  await see(page, "Waiting for a decision");
  await press(page, "Look at it");
  await tabTo(page, "select[name=remember]");
  await page.keyboard.press("ArrowDown");
  await press(page, "Approve");
  await see(page, "Approved");
});
