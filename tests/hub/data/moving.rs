//! Exporting a tenant, and importing it elsewhere.

use super::scene::*;
use super::*;
use crate::tenancy::Tenant;

run_on! {
    [sqlite, postgres]:
        a_tenant_on_sqlite_moves_whole,
        an_export_under_traffic_is_one_snapshot,
        lists_longer_than_a_page_move_whole,
        a_tenant_moves_beside_another;
    [postgres]: a_tenant_on_postgres_moves_to_sqlite, a_tenant_on_postgres_moves_to_postgres;
    [sqlite]: an_export_is_private_and_says_so, an_export_refuses_a_wrong_source_or_target;
}

fn on_sqlite(mut setup: Setup) -> Setup {
    setup.backend = Backend::Sqlite;
    setup
}

async fn a_tenant_on_sqlite_moves_whole(setup: Setup) {
    assert_moves(on_sqlite(setup.clone()), setup).await;
}

async fn a_tenant_on_postgres_moves_to_sqlite(setup: Setup) {
    assert_moves(setup.clone(), on_sqlite(setup)).await;
}

async fn a_tenant_on_postgres_moves_to_postgres(setup: Setup) {
    assert_moves(setup.clone(), setup).await;
}

fn without_header(file: &str) -> Vec<&str> {
    file.lines().skip(1).collect()
}

async fn assert_moves(from: Setup, to: Setup) {
    let source = from.start().await;
    let cursor = source.ana.cursor().await;
    let scene = furnish(&source).await;
    let before = answers(&source).await;
    let file = export(&source).await;
    let mut app = to.with("TIDINGS_ENCRYPTION_KEYS", &source.cli(&["keys", "generate"]).await.unwrap()).start().await;
    wipe(&mut app).await;

    assert_says(&import(&app, &file).await.unwrap(), "messages: 12");

    assert_eq!(without_header(&export(&app).await), without_header(&file));
    copy_attachments(&source.data_dir(), &app.data_dir());
    app.restart().await;
    assert_answers(&app, &before).await;
    assert_like!(app.ana.poll(&cursor, 0).await, {"resumed": false});
    assert_goes_on(&app, &scene).await;

    let later = answers(&app).await;
    assert_says(&import(&app, &file).await.unwrap(), "Nothing has changed");
    assert_answers(&app, &later).await;
}

async fn assert_goes_on(app: &TestApp, Scene { group, direct, first, stream, project }: &Scene) {
    let ana = &app.ana;
    let ben = &app.ben;
    let mut socket = app.cyd.connect().await;
    let link = ana.history(group).await[5]["attachments"][0]["url"].take();
    assert_eq!(app.anonymous.get(link.text()).await.text, "the plan");
    app.user("rex").get("/v1/me").await.forbidden();

    let sent = ben.send_with(group, json!({"body": "and on", "replyTo": first["id"], "mentions": ["cyd"]})).await;
    assert_like!(socket.next_of("message.new").await, {"message": {"id": sent["id"], "seq": 9}});
    let repeat = ana.post(&group.path("/messages"), json!({"body": "again", "clientId": "first"})).await.ok();
    assert_like!(repeat, {"id": first["id"], "replyCount": 2});
    let pair = json!({"memberIds": ["ana"], "context": {"type": "order", "id": "7"}});
    assert_like!(ben.post("/v1/conversations", pair).await.ok(), {"id": direct.id});
    ben.post(&(message_path(stream) + "/append"), json!({"offset": 11, "text": ".", "done": true})).await.ok();
    assert_like!(ana.search("so far.").await, [{"id": stream["id"]}]);
    ana.delete_message(first).await;
    app.cyd.read_to(group, 4).await;
    assert!(ana.post("/v1/projects", json!({"name": "Next"})).await.created()["id"].number() > *project);
    app.user("newcomer").direct(ana).await;
    assert_counts_are_right(app).await;

    let file = export(app).await;
    for kind in ["user", "conversation"] {
        let numbers = pluck(&records(&file, kind), "/number");
        assert_eq!(numbers.iter().collect::<std::collections::HashSet<_>>().len(), numbers.len(), "{kind}");
    }
}

async fn an_export_under_traffic_is_one_snapshot(app: TestApp) {
    // Conversations go out in the order they were made, so much is written between these two.
    let mut file = jsonl([json!({"record": "conversation", "id": 1, "title": "early", "memberIds": ["cyd", "dev"],
        "createdAt": "2020-01-01T00:00:00Z"})]);
    file += &old_history(1000, 0);
    import(&app, file).await.unwrap();
    let early = only_chat(&app.cyd).await;
    let late = app.cyd.group([]).await;
    let traffic = async || {
        app.cyd.send(&early, "one").await;
        app.cyd.via(1).send(&late, "two").await;
    };
    traffic().await;

    let file = during(export(&app), traffic).await;

    let messages = records(&file, "message");
    let count = |chat: &Chat| messages.iter().filter(|message| message["conversationId"] == chat.id).count();
    assert!([count(&late), count(&late) + 1].contains(&count(&early)), "{} and {}", count(&early), count(&late));
    assert!(app.cyd.history(&late).await.len() > count(&late), "nothing was sent after the snapshot");
}

async fn lists_longer_than_a_page_move_whole(app: TestApp) {
    const COUNT: usize = 1001;
    const AT: &str = "2024-03-01T10:00:00Z";
    let lines = (1..=COUNT).flat_map(|n| {
        let user = format!("user-{n}");
        [
            json!({"record": "user", "id": user}),
            json!({"record": "block", "userId": "user-1", "blockedId": format!("user-{}", n % (COUNT - 1) + 2)}),
            json!({"record": "project", "id": n, "name": "p", "ownerId": user}),
            json!({"record": "conversation", "id": n, "createdAt": AT}),
            json!({"record": "member", "conversationId": 1, "userId": user, "joinedAt": AT}),
            json!({"record": "message", "conversationId": 1, "id": n, "body": "hi", "createdAt": AT}),
            json!({"record": "reaction", "messageId": 1, "userId": user, "emoji": "x", "createdAt": AT}),
        ]
        .into_iter()
        .filter(move |line| n < COUNT || line["record"] != "block")
    });
    import(&app, jsonl(lines)).await.unwrap();

    let file = export(&app).await;

    assert_eq!(file.lines().collect::<std::collections::HashSet<_>>().len(), file.lines().count());
    for kind in ["user", "block", "project", "conversation", "member", "message", "reaction"] {
        assert_eq!(records(&file, kind).len(), COUNT - usize::from(kind == "block"), "{kind}");
    }
}

async fn a_tenant_moves_beside_another(app: TestApp) {
    let acme = Tenant::create(&app, "acme", &[]).await;
    app.ana.send(&app.ana.direct(&app.ben).await, "of the default tenant").await;
    let into_acme = async |file: String| {
        fs::write(path(&app, "in.jsonl"), file).unwrap();
        app.cli(&["import", "in.jsonl", "--tenant", "acme"]).await
    };

    assert_says(&into_acme(export(&app).await).await.unwrap_err(), "in use in this database");
    let project = app.ana.post("/v1/projects", json!({"name": "Roof"})).await.created()["id"].take();
    let rival = jsonl([json!({"record": "project", "id": project, "name": "Wall", "ownerId": "ana"})]);
    assert_says(&into_acme(rival).await.unwrap_err(), "line 1: the project id");
    into_acme(old_history(3, 0)).await.unwrap();

    assert_like!(acme.user("ben").unread().await, {"total": 3});
    assert_like!(app.ben.unread().await, {"total": 1});
    assert_says(&app.cli(&["export", "out.jsonl", "--tenant", "acme"]).await.unwrap(), "messages: 3");
    assert_like!(records(&export(&app).await, "message"), [{"body": "of the default tenant"}]);
}

async fn an_export_is_private_and_says_so(setup: Setup) {
    let app = setup.after_shell("umask 0").start().await;
    fs::write(path(&app, "out.jsonl"), "an older file, which others can read").unwrap();

    let said = app.cli(&["export", "out.jsonl"]).await.unwrap();

    assert_eq!(mode(&app, "out.jsonl"), 0o600);
    assert_says(&said, "plain text");
    assert_says(&said, "0600");
}

async fn an_export_refuses_a_wrong_source_or_target(mut app: TestApp) {
    for (arguments, cause) in [
        (&["export", "missing/out.jsonl"][..], "cannot write missing/out.jsonl"),
        (&["export", "tidings-data"], "not a plain file"),
        (&["export", "tidings-data/tidings.db"], "nothing is overwritten"),
        (&["export", "out.jsonl", "--tenant", "nobody"], "nobody"),
    ] {
        assert_says(&app.cli(arguments).await.unwrap_err(), cause);
    }
    app.env.insert("TIDINGS_DATA_DIR", "elsewhere".into());
    assert_says(&app.cli(&["export", "out.jsonl"]).await.unwrap_err(), "there is no database");
    assert!(!path(&app, "out.jsonl").exists());
}
