// An owner gives a project all that it asks for but one variable: URL VARIABLE.

import { arrive, fill, press, see, tabTo, withPage } from "./chromium.mjs";

await withPage(async (page) => {
  await arrive(page, process.argv[2]);
  await see(page, "Sign in");
  await fill(page, { username: "owner", password: process.env.PASSWORD });
  await see(page, "Give this project these secrets?");
  await tabTo(page, `input[value="${process.argv[3]}"]`);
  await page.keyboard.press("Space");
  await press(page, "Grant for 30 days");
  await see(page, "Granted");
});
