# shellcheck shell=bash
# Finds or gets Chromium. Sourced from the repository's root, after debian.sh.

# Exports NARTHEX_TEST_CHROMIUM.
install_chromium() {
    local cache=$PWD/tests/peers/.cache name
    for name in chromium google-chrome; do
        if NARTHEX_TEST_CHROMIUM=$(command -v "$name"); then
            export NARTHEX_TEST_CHROMIUM
            return
        fi
    done
    if is_root; then
        apt_install chromium fonts-dejavu-core
        NARTHEX_TEST_CHROMIUM=$(command -v chromium)
    else
        apt_unpack "$cache/chromium" chromium fonts-dejavu-core
        NARTHEX_TEST_CHROMIUM=$cache/chromium/run
        write_chromium_launcher "$cache/chromium"
    fi
    export NARTHEX_TEST_CHROMIUM
}

# An unpacked Chromium must be told where its libraries and fonts are.
write_chromium_launcher() {
    local root=$1 libraries
    libraries=$(find "$root" -name '*.so*' -printf '%h\n' | sort -u | paste -sd:)
    echo "<fontconfig><dir>$root/usr/share/fonts</dir><cachedir>$root/font-cache</cachedir></fontconfig>" >"$root/fonts.conf"
    printf '#!/usr/bin/env bash\nLD_LIBRARY_PATH=%q FONTCONFIG_FILE=%q exec %q "$@"\n' \
        "$libraries" "$root/fonts.conf" "$root/usr/lib/chromium/chromium" >"$root/run"
    chmod +x "$root/run"
}
