//! Tests the downloading of attachments: links that expire, ranges, and the headers that keep a file harmless.

use percent_encoding::percent_decode_str;

use super::noise;
use crate::support::*;

run_on! {
    [sqlite, postgres]: a_link_opens_one_file_for_a_while;
    [sqlite]: ranges_follow_http, no_file_can_run_as_a_page, a_name_stays_text_in_headers;
}

async fn a_link_opens_one_file_for_a_while(setup: Setup) {
    let app = setup.with("TIDINGS_LINK_LIFETIME", "2s").start().await;
    let chat = app.ana.direct(&app.ben).await;
    let (_, other) = app.ana.send_file(&chat, "other", "text/plain", "other").await;
    let (message, link) = app.ana.send_file(&chat, "note", "text/plain", "note").await;
    app.ben.assert_serves(&link, None, b"note").await;

    let (path, query) = link.split_once('?').unwrap();
    let (other_path, _) = other.split_once('?').unwrap();
    for wrong in [path.to_owned(), format!("{other_path}?{query}"), link.replace("expires=", "expires=1")] {
        app.ben.get(&wrong).await.forbidden();
    }

    eventually("the link expires", async || app.anonymous.get(&link).await.status == 403).await;
    let fresh = app.ben.fetch(&message).await;
    app.ana.assert_serves(fresh["attachments"][0]["url"].text(), None, b"note").await;
    assert!(!app.log().contains(query));
}

async fn ranges_follow_http(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let file = noise(1000);
    let (_, link) = app.ana.send_file(&chat, "voice.ogg", "audio/ogg; codecs=opus", file.clone()).await;
    let get = async |range| app.anonymous.with_header("range", range).get(&link).await;

    for (range, first, last) in [
        ("bytes=0-1", 0, 1),
        ("bytes=0-", 0, 999),
        ("bytes=990-5000", 990, 999),
        ("bytes=-1", 999, 999),
        ("bytes=-5000", 0, 999),
    ] {
        app.ben.assert_serves(&link, Some(range), &file[first..=last]).await;
        assert_eq!(get(range).await.header("content-range"), Some(&*format!("bytes {first}-{last}/1000")));
    }
    for range in ["bytes=1000-", "bytes=-0"] {
        assert_eq!(
            get(range).await.problem(416, "RANGE_NOT_SATISFIABLE").header("content-range"),
            Some("bytes */1000")
        );
    }
    for range in ["bytes=5-1", "bytes=0-1,5-6", "lines=1-2", "bytes=-"] {
        assert_eq!(get(range).await.status, 200, "{range}");
    }
    let head = app.anonymous.call("HEAD", &link).await;
    let headers = ["content-length", "accept-ranges", "content-type"].map(|name| head.header(name));
    assert_eq!(headers, [Some("1000"), Some("bytes"), Some("audio/ogg")]);
}

async fn no_file_can_run_as_a_page(app: TestApp) {
    const BYTES: &str = "application/octet-stream";
    let chat = app.ana.direct(&app.ben).await;
    for (claimed, served, disposition) in [
        ("text/html", BYTES, "attachment"),
        ("TEXT/HTML; charset=utf-8", BYTES, "attachment"),
        ("image/svg+xml", BYTES, "attachment"),
        ("application/xhtml+xml", BYTES, "attachment"),
        ("video/any+xml", BYTES, "attachment"),
        ("text/javascript", BYTES, "attachment"),
        ("image/png, text/html", BYTES, "attachment"),
        ("application/pdf", "application/pdf", "attachment"),
        ("image/png;, text/html", "image/png", "inline"),
        ("video/mp4", "video/mp4", "inline"),
    ] {
        let (_, link) = app.ana.send_file(&chat, "page.html", claimed, "<script>alert(1)</script>").await;

        let reply = app.anonymous.get(&link).await;

        assert_eq!(reply.header("content-type"), Some(served), "{claimed}");
        assert!(reply.header("content-disposition").unwrap().starts_with(disposition), "{claimed}");
        assert_eq!(reply.header("x-content-type-options"), Some("nosniff"));
        assert!(reply.header("content-security-policy").unwrap().starts_with("sandbox;"));
    }
}

async fn a_name_stays_text_in_headers(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    for name in ["résumé 北京.txt", r#"a"; filename="b.html"#, "../../up\\here", "100%25 'sure'", "a\r\nx-extra: 1"]
    {
        let (message, link) = app.ana.send_file(&chat, name, "text/plain", "text").await;

        let reply = app.anonymous.get(&link).await;

        assert_eq!(message["attachments"][0]["name"], name);
        let parts: Vec<_> = reply.header("content-disposition").unwrap().split("; ").collect();
        let ["attachment", plain, full] = parts[..] else { panic!("{parts:?}") };
        let plain = plain.strip_prefix("filename=\"").unwrap().strip_suffix('"').unwrap();
        assert!(!plain.contains(['"', '\\', '/', '%']), "{plain}");
        assert_eq!(percent_decode_str(full.strip_prefix("filename*=UTF-8''").unwrap()).decode_utf8().unwrap(), name);
        assert_eq!(reply.header("x-extra"), None);
    }
}
