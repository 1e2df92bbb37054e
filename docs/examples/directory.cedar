// Editors use the filesystem server only below /srv/docs. Paths are resolved first, links and all.
@reason("editors work in /srv/docs")
forbid (principal in Role::"editor", action == Action::"call", resource in Server::"files")
unless { context.within.contains("/srv/docs") || resource.name == "list_allowed_directories" };

// Nobody touches one directory inside it.
forbid (principal, action, resource in Server::"files")
when { context.touches.contains("/srv/docs/hr") };
