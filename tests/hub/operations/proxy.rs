//! The Compose installation, as its clients see it through nginx.

use std::os::unix::fs::PermissionsExt;
use std::time::{Duration, Instant};

use super::compose::{Stack, make_env};
use super::fail_login;
use crate::rich::{LARGEST_FILE, noise};
use crate::support::*;

run_on! {
    [postgres]:
        an_idle_socket_and_the_longest_poll_outlast_the_proxys_timeout,
        nodes_are_replaced_one_by_one_behind_the_proxy,
        an_early_refusal_reaches_the_client_and_counts_against_no_node,
        long_tokens_pass_and_the_proxys_own_refusals_can_be_read_by_a_page,
        failed_logins_count_against_the_client_and_not_the_proxy,
        the_largest_attachment_passes_unbuffered_and_both_nodes_serve_it;
}

impl Fixture for Stack {
    async fn from_setup(_: Setup) -> Self {
        Self::up().await
    }
}

#[test]
fn secrets_for_compose_are_private_new_and_never_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let [file, other] = ["one", "other"].map(|name| folder.path().join(name).to_str().unwrap().to_owned());

    let secrets = make_env(&file);

    assert_eq!(std::fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(make_env(&file), secrets);
    let distinct: std::collections::BTreeSet<_> = secrets.into_values().chain(make_env(&other).into_values()).collect();
    assert_eq!(distinct.len(), 10);
}

async fn an_idle_socket_and_the_longest_poll_outlast_the_proxys_timeout(stack: Stack) {
    const PROXY_TIMEOUT: Duration = Duration::from_secs(60);
    let [ana, ben] = ["ana", "ben"].map(|id| stack.user(id));
    let chat = ana.direct(&ben).await;
    let mut socket = ben.connect().await;
    let cursor = ben.cursor().await;
    let began = Instant::now();

    // Like a browser, this client only answers pings.
    let idle = tokio::time::timeout(PROXY_TIMEOUT + Duration::from_secs(2), async {
        loop {
            socket.heartbeat().await;
        }
    });
    let poll = async { (ben.poll(&cursor, 55).await, began.elapsed()) };
    let (_, (answer, waited)) = tokio::join!(idle, poll);

    assert_like!(answer, {"events": [], "resumed": true});
    assert!(waited >= Duration::from_secs(55), "the poll ended after {waited:?}");
    let message = ana.send(&chat, "still there?").await;
    assert_like!(socket.next().await, {"type": "message.new", "message": message});
}

async fn nodes_are_replaced_one_by_one_behind_the_proxy(mut stack: Stack) {
    let [ana, ben] = ["ana", "ben"].map(|id| stack.user(id));
    let chat = ana.direct(&ben).await;
    eventually("a node has Redis", async || ana.get("/readyz").await.ok()["redis"] == "up").await;

    for (stopped, other) in [("node1", "node2"), ("node2", "node1")] {
        // Sockets go to the nodes in turn, so one of two is on the node that stops.
        let mut sockets = [ben.connect().await, ben.connect().await];
        stack.running.remove(stopped);
        assert!(!stack.is_healthy(stopped) && stack.is_healthy(other));
        let [first, second] = &mut sockets;
        let code = tokio::select! { code = first.close_code() => code, code = second.close_code() => code };
        assert_eq!(code, 1012);

        assert!(ben.search("private-words").await.is_empty() && ben.search("private-words").await.is_empty());
        let missed = ana.send_many(&chat, 4).await;
        assert_eq!(pluck(&ben.resume(&first.cursor).await.replayed, "/message"), missed);

        stack.start(stopped).await;
        eventually("nginx uses the new node", async || {
            ana.unread().await;
            stack.running[stopped].log().contains("/v1/unread")
        })
        .await;
    }
    let log = stack.running["nginx"].log();
    assert!(log.contains("node_status=502, 200") && !log.contains("private"), "{log}");
}

async fn an_early_refusal_reaches_the_client_and_counts_against_no_node(stack: Stack) {
    // nginx closes a connection whose request it has not read whole, without saying so.
    let [ana, ben] = ["ana", "ben"].map(|id| stack.user(id).with_header("connection", "close"));
    let chat = ana.group([]).await;
    let expired = ana.with_token(&sign_with(&stack.secrets["TIDINGS_JWT_SECRET"], &json!({"sub": "ana", "exp": 1})));

    for _ in 0..4 {
        for (caller, path, status) in [
            (&expired, chat.path("/attachments?name=a"), 401),
            (&ben, chat.path("/attachments?name=a"), 404),
            (&ana, chat.path("/attachments?name=%00"), 400),
            (&ana, chat.path("/messages"), 413),
            (&ana, "/v1/me".into(), 405),
            (&ana, "/nowhere".into(), 404),
        ] {
            caller.call("POST", &path).bytes("text/plain", vec![b'x'; 5 << 20]).await.expect(status);
        }
    }

    let log = stack.running["nginx"].log();
    assert!(!log.contains("node_status=502"), "{log}");
    let head = format!("POST /v1/conversations HTTP/1.1\r\nhost: chat\r\ncontent-length: {}\r\n", 1 << 30);
    let head = format!("{head}authorization: Bearer {}\r\n\r\n", ana.token.as_ref().unwrap());
    let answer = read_raw(&mut send_raw(&Client::at(stack.running["node1"].address), &head).await).await;
    assert!(answer.starts_with("http/1.1 413"), "{answer}");
}

async fn long_tokens_pass_and_the_proxys_own_refusals_can_be_read_by_a_page(stack: Stack) {
    let claims = json!({"sub": "ana", "exp": now() + 3600, "groups": "x".repeat(10_000)});
    let ana = stack.user("ana").with_token(&sign_with(&stack.secrets["TIDINGS_JWT_SECRET"], &claims));
    ana.get("/v1/me").await.ok();
    let refusal = ana.with_token(&"x".repeat(21_000)).get("/v1/me").await;
    assert_eq!((refusal.status, refusal.header("access-control-allow-origin")), (431, Some("*")));

    let head = format!("POST /v1/conversations HTTP/1.1\r\nhost: chat\r\ncontent-length: {}\r\n\r\n", 40 << 20);
    let answer = read_raw(&mut send_raw(&ana, &head).await).await;

    for part in ["http/1.1 413", "access-control-allow-origin: *", "application/problem+json", r#""code":"too_large""#]
    {
        assert!(answer.contains(part), "{answer}");
    }
}

async fn failed_logins_count_against_the_client_and_not_the_proxy(stack: Stack) {
    let [guesser, neighbour] = [2, 3].map(|host| stack.user("ana").calling_from([127, 0, 0, host].into()));
    let mut guesses = 0;

    // Each guess claims to be forwarded for someone else.
    eventually("the guesser is refused", async || {
        guesses += 1;
        let forged = format!("2001:db8:{guesses}::1");
        fail_login(&guesser.with_header("x-forwarded-for", &forged)).await.status == 429
    })
    .await;

    assert!(guesses > 100, "refused after {guesses}");
    for _ in 0..20 {
        fail_login(&neighbour).await.unauthenticated();
    }
}

async fn the_largest_attachment_passes_unbuffered_and_both_nodes_serve_it(mut stack: Stack) {
    let head = format!("POST /v1/conversations HTTP/1.1\r\nhost: chat\r\ncontent-length: {}\r\n\r\n{{", 26 << 20);

    let answer = read_raw(&mut send_raw(&stack.user("ana"), &head).await).await;

    // The node's own refusal, before the body is complete.
    assert!(answer.starts_with("http/1.1 401") && answer.contains("x-request-id"), "{answer}");

    let ana = stack.user("ana");
    let file = noise(LARGEST_FILE);
    let (_, link) = ana.send_file(&ana.group([]).await, "film.mp4", "video/mp4", file.clone()).await;
    // Requests go to the nodes in turn.
    for _ in 0..2 {
        ana.assert_serves(&link, Some("bytes=1000-1999"), &file[1000..2000]).await;
    }
    stack.running.remove("node1");
    ana.assert_serves(&link, None, &file).await;
}
