//! Notifications and links on the desktop of the user who runs Narthex.

use std::time::Duration;

use crate::process;

const SESSION: [&str; 5] = ["PATH", "DBUS_SESSION_BUS_ADDRESS", "XDG_RUNTIME_DIR", "DISPLAY", "WAYLAND_DISPLAY"];
const WITHIN: Duration = Duration::from_secs(5);

/// Best effort: there may be no desktop, or no program to ask. The text is only ever an argument.
pub async fn notify_desktop(title: &str, text: &str) {
    let (program, options): (_, &[&str]) = match cfg!(target_os = "macos") {
        true => (
            "osascript",
            &["-e", "on run a", "-e", "display notification (item 2 of a) with title (item 1 of a)", "-e", "end run"],
        ),
        false => ("notify-send", &["--app-name=Narthex", "--"]),
    };
    let _nobody_saw_it =
        tokio::time::timeout(WITHIN, process::run_quietly(program, &[options, &[title, text]].concat(), &SESSION))
            .await;
}

/// Best effort. The URL must be http or https, so that it is neither an option nor a file.
pub async fn open_in_browser(url: &str) {
    let program = if cfg!(target_os = "macos") { "open" } else { "xdg-open" };
    let variables = [&SESSION[..], &["HOME", "BROWSER", "XAUTHORITY", "XDG_CURRENT_DESKTOP"]].concat();
    let _there_is_no_desktop = process::run_quietly(program, &[url], &variables).await;
}
