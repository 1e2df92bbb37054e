/* Most of an idle server's memory is its own code, which Linux maps 64 KiB at a time. So code that seldom runs is kept
   apart from the rest, each kind together. Patterns match mangled names, and one that matches nothing does no harm. */
SECTIONS {
  .text.seldom : {
    *(.text.*schemars*)
    *(.text.*axum..handler..Handler*call*closure*)
    *(.text.*narthex_server3api*closure*)
    *(.text.*7narthex8commands*)
    *(.text.*narthex_clients* .text.*jsonc_parser* .text.*clap_complete*)
    *(.text.*cedar_policy*)
    *(.text.*handlebars*)
    *(.text.*toml*)
    *(.text.*narthex_capsules* .text.*narthex_server8capsules*)
    *(.text.*sqlx_postgres*)
    *(.text.*core5slice4sort*)
    *(.text.*core..fmt..Debug*)
  }
} INSERT AFTER .text;
