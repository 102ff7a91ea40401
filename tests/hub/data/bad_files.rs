//! What an import refuses, and that it has written nothing by then.

use super::*;

run_on! {
    [sqlite]:
        a_bad_line_is_named_with_its_cause,
        several_bad_lines_are_named_at_once,
        a_ban_too_many_is_refused,
        a_file_that_is_no_whole_export_is_refused;
    [sqlite, postgres]: a_fault_after_much_that_is_good_writes_nothing, a_tenant_in_use_is_refused;
}

const GOOD: &str = r#"{"record":"conversation","id":"c","type":"direct","memberIds":["ana","ben"]}

{"record":"message","id":"m","conversationId":"c","clientId":"k","body":"hi","createdAt":"2024-03-01T10:00:00Z"}
"#;

fn message(mut fields: Value) -> Value {
    let usual = json!({"record": "message", "conversationId": "c", "body": "hi", "createdAt": "2024-03-02T10:00:00Z"});
    for (name, value) in usual.as_object().unwrap() {
        fields.as_object_mut().unwrap().entry(name).or_insert(value.clone());
    }
    fields
}

async fn assert_is_empty(app: &TestApp) {
    for table in ["users", "conversations", "members", "messages", "imports"] {
        assert_eq!(app.database.count(table).await, 0, "{table}");
    }
}

async fn a_bad_line_is_named_with_its_cause(app: TestApp) {
    let file = json!({"id": UNKNOWN_ID, "name": "a", "size": 1, "contentType": "text/plain"});
    let records = [
        (json!([1]), "JSON object"),
        (json!({"id": "ana"}), "record"),
        (json!({"record": "mesage"}), "record: must be one of"),
        (json!({"record": "header", "version": 2}), "version"),
        (json!({"record": "settings", "retentionSeconds": 0}), "retentionSeconds"),
        (json!({"record": "user", "id": ""}), "id"),
        (json!({"record": "block", "userId": "ana", "blockedId": "ana"}), "blockedId"),
        (json!({"record": "conversation", "id": "c"}), "line 1"),
        (json!({"record": "conversation", "id": "d", "projectId": 4}), "projectId"),
        (json!({"record": "conversation", "id": "d", "type": "direct", "memberIds": ["a", "b", "c"]}), "2 members"),
        (json!({"record": "conversation", "id": "d", "type": "direct", "memberIds": ["ben", "ana"]}), "direct pair"),
        (json!({"record": "member", "conversationId": "c", "userId": "ana"}), "line 1"),
        (json!({"record": "member", "conversationId": "d", "userId": "ana"}), "no conversation d"),
        (json!({"record": "reaction", "messageId": "n", "userId": "ana", "emoji": "x"}), "no message n"),
        (message(json!({"id": "m"})), "line 3"),
        (message(json!({"clientId": "k"})), "clientId"),
        (message(json!({"conversationId": "d"})), "no conversation d"),
        (message(json!({"body": null})), "body"),
        (message(json!({"body": "x".repeat(65_537)})), "body"),
        (message(json!({"replyTo": "n"})), "replyTo"),
        (message(json!({"status": "LOST"})), "status"),
        (message(json!({"attachments": [file, file]})), "attachment"),
        (message(json!({"createdAt": "2024-03-01T10:00:00"})), "createdAt"),
        (message(json!({"createdAt": 1_709_287_200})), "RFC 3339"),
        (message(json!({"createdAt": "2999-01-01T00:00:00Z"})), "future"),
    ];
    let raw: [(&[u8], _); 2] =
        [(br#"{"record":"user""#, "object at column 16"), (b"{\"record\":\"user\",\"id\":\"\xe9\"}", "UTF-8")];
    let lines = records.map(|(record, cause)| (record.to_string().into_bytes(), cause));

    for (line, cause) in lines.into_iter().chain(raw.map(|(line, cause)| (line.to_vec(), cause))) {
        let error = import(&app, [GOOD.as_bytes(), &line].concat()).await.expect_err(cause);
        assert_says(&error, "line 4");
        assert_says(&error, cause);
    }
    let group = json!({"record": "conversation", "id": "c"});
    for (line, cause) in [
        (message(json!({"seq": 2})), "line 2: seq"),
        (json!({"record": "member", "conversationId": "c", "userId": "ana", "readSeq": 1}), "line 2: readSeq"),
    ] {
        assert_says(&import(&app, jsonl([group.clone(), line])).await.unwrap_err(), cause);
    }

    assert_is_empty(&app).await;
    import(&app, GOOD).await.unwrap();
}

async fn several_bad_lines_are_named_at_once(app: TestApp) {
    let error = import(&app, format!("{GOOD}{}", "nonsense\n".repeat(1000))).await.unwrap_err();

    assert_says(&error, "line 4: ");
    assert_says(&error, "line 23: ");
    assert!(!error.contains("line 24: "), "{error}");
}

async fn a_ban_too_many_is_refused(app: TestApp) {
    let bans = |count| (0..count).map(|user| format!("{{\"record\":\"ban\",\"userId\":{user}}}\n")).collect::<String>();
    assert_says(
        &import(&app, bans(100_001)).await.unwrap_err(),
        "line 100001: userId: a tenant has at most 100000 bans",
    );

    import(&app, bans(100_000)).await.unwrap();
    eventually("the node has the bans", async || app.user("7").get("/v1/me").await.status == 403).await;
    app.backend.call("PUT", "/v1/users/7/ban").await.expect(204);
    app.backend.call("PUT", "/v1/users/ana/ban").await.invalid("100000 bans");
}

async fn a_file_that_is_no_whole_export_is_refused(app: TestApp) {
    let cut_short = export(&app).await.replace(r#"{"record":"end"}"#, GOOD);
    for (file, cause) in [
        (cut_short.into_bytes(), "cut short"),
        (vec![], "empty"),
        ("\u{feff}\r\n\r\n".into(), "empty"),
        (GOOD.encode_utf16().flat_map(u16::to_le_bytes).collect(), "byte-order mark"),
        (vec![b'x'; 5 << 20], "longer than 4 MiB"),
    ] {
        assert_says(&import(&app, file).await.expect_err(cause), cause);
    }
    assert_says(&app.cli(&["import", "missing.jsonl"]).await.unwrap_err(), "cannot read missing.jsonl");
    assert_is_empty(&app).await;
}

async fn a_fault_after_much_that_is_good_writes_nothing(app: TestApp) {
    let last = json!({"record": "reaction", "messageId": "lost", "userId": "ana", "emoji": "x"});

    let error = import(&app, old_history(600, 2000) + &jsonl([last])).await.unwrap_err();

    assert_says(&error, "line 603: messageId");
    assert_is_empty(&app).await;
}

async fn a_tenant_in_use_is_refused(mut app: TestApp) {
    app.ana.group([]).await;
    assert_says(&import(&app, GOOD).await.unwrap_err(), "has conversations already");

    wipe(&mut app).await;
    import(&app, GOOD).await.unwrap();
    assert_says(&import(&app, old_history(1, 0)).await.unwrap_err(), "another file was imported");
    assert_eq!(app.database.count("messages").await, 1);
}
