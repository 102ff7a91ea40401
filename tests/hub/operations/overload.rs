//! More than a node can take is refused early and clearly, and everyone else is served.

use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use super::{Lock, assert_delivers};
use crate::support::*;
use crate::tenancy::Tenant;

run_on! {
    [postgres]: a_node_that_stood_still_does_not_blame_the_database;
    [sqlite, postgres]:
        sends_beyond_the_writers_queue_are_refused_and_take_no_memory,
        a_node_with_few_open_files_keeps_some_for_calls_and_its_database,
        a_node_that_runs_out_of_descriptors_says_so_and_recovers;
    [sqlite]:
        a_socket_too_many_is_refused_at_the_upgrade,
        clients_that_never_finish_their_headers_or_their_connect_are_dropped,
        an_upload_too_many_is_refused_until_one_ends,
        endless_headers_are_refused,
        headers_are_refused_from_one_byte_over_the_limit;
}

const MIB: usize = 1024 * 1024;
const PROBE: &str = "GET /healthz HTTP/1.1\r\nhost: chat\r\n\r\n";
const UPGRADE: &str = "GET /v1/ws HTTP/1.1\r\nhost: chat\r\nconnection: upgrade\r\nupgrade: websocket\r\n\
    sec-websocket-version: 13\r\nsec-websocket-key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n";

/// Makes the request on new connections, which it keeps open, until one gets 503 for lack of room.
async fn fill(client: &Client, request: &str) -> Vec<TcpStream> {
    let mut held = Vec::new();
    loop {
        let mut stream = send_raw(client, request).await;
        let answer = read_raw(&mut stream).await;
        if answer.starts_with("http/1.1 503") {
            let parts = ["retry-after: ", "application/problem+json", r#""code":"unavailable""#, "no room"];
            assert!(parts.iter().all(|part| answer.contains(part)), "{answer}");
            return held;
        }
        assert!(answer.starts_with("http/1.1 101") || answer.starts_with("http/1.1 200"), "{answer}");
        held.push(stream);
        assert!(held.len() < 200, "the node never refuses");
    }
}

async fn await_room(client: &Client, request: &str) {
    let has_room = async || !read_raw(&mut send_raw(client, request).await).await.starts_with("http/1.1 503");
    eventually("the node has room again", has_room).await;
}

async fn assert_still_served(socket: &mut Socket, chat: &Chat) {
    let answer = socket.send_message(chat, json!({"body": "still served"})).await;
    assert_like!(answer, {"type": "ack"});
    socket.through(|frame| frame["message"] == answer["result"]).await;
}

async fn sends_beyond_the_writers_queue_are_refused_and_take_no_memory(app: TestApp) {
    // The queue holds 8 MiB, and a command weighs a little more than its body.
    const ROOM: usize = 127;
    const SENDS: usize = 800;
    let chat = app.ana.direct(&app.ben).await;
    let message = json!({"body": "x".repeat(64 * 1024)}).to_string();
    let lock = Lock::take(&app, "heads IN EXCLUSIVE MODE").await;
    let send = |_| app.ana.call("POST", &chat.path("/messages")).bytes("application/json", message.clone());
    let mut replies = stream::iter(0..SENDS).map(send).map(IntoFuture::into_future).buffer_unordered(ROOM + 8);

    let early: Vec<_> = replies.by_ref().take(100).collect().await;
    let when_full = app.nodes[0].peak_memory();
    let later: Vec<_> = replies.by_ref().take(SENDS - ROOM - 100).collect().await;

    let growth = app.nodes[0].peak_memory().saturating_sub(when_full);
    assert!(growth < 12 * MIB, "35 MiB of refused sends took {growth} bytes");
    assert!(app.ana.metric("tidings_queue_depth").await <= ROOM as f64);
    for reply in early.iter().chain(&later) {
        assert!(reply.problem(503, "UNAVAILABLE").header("retry-after").is_some());
    }
    early[0].naming("too many writes");
    assert_like!(app.cyd.connect().await.ready, {"unread": {"total": 0}});
    assert_like!(app.ana.conversation(&chat).await, {"messageCount": 0});

    drop(lock);
    // On a slow machine, a batch may have given up waiting for the lock.
    let accepted = replies.filter(|reply| std::future::ready(reply.status == 201)).count().await;
    assert!(accepted > ROOM / 2, "{accepted}");
    assert_like!(app.ana.send(&chat, "and on").await, {"seq": accepted + 1});
}

async fn a_socket_too_many_is_refused_at_the_upgrade(setup: Setup) {
    let app = setup.with("TIDINGS_MAX_SOCKETS", "5").start().await;
    let chat = app.ana.direct(&app.ben).await;
    let mut socket = app.ben.connect().await;

    let mut held = fill(&app.ana, UPGRADE).await;

    assert_eq!(held.len(), 4);
    assert_still_served(&mut socket, &chat).await;
    assert_like!(app.ana.poll(socket.ready["cursor"].text(), 0).await, {"unread": {"total": 1}});
    held.pop();
    await_room(&app.ana, UPGRADE).await;
}

async fn a_node_with_few_open_files_keeps_some_for_calls_and_its_database(setup: Setup) {
    let app = setup.after_shell("ulimit -n 160").start().await;
    let chat = app.ana.direct(&app.ben).await;
    let mut socket = app.ana.connect().await;

    let sockets = fill(&app.ana, UPGRADE).await;
    assert!(sockets.len() > 80, "{}", sockets.len());
    // Calls at once make the node open more connections to its database.
    join_all((0..8).map(|_| app.ana.conversation(&chat))).await;

    let connections = fill(&app.ana, PROBE).await;
    assert_still_served(&mut socket, &chat).await;

    drop((sockets, connections));
    await_room(&app.ana, UPGRADE).await;
    assert!(app.ana.metric("tidings_connections_turned_away_total").await >= 1.0);
    assert!(!app.log().contains("Too many open files"), "{}", app.log());
}

async fn a_node_that_runs_out_of_descriptors_says_so_and_recovers(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let mut socket = app.ana.connect().await;
    assert_still_served(&mut socket, &chat).await;
    // The node sized itself for the limit that it started with.
    rlimit::prlimit(app.nodes[0].pid() as i32, rlimit::Resource::NOFILE, Some((64, 64)), None).unwrap();

    let mut held = fill(&app.ana, PROBE).await;

    assert_still_served(&mut socket, &chat).await;
    for _ in 0..20 {
        held.extend(fill(&app.ana, PROBE).await);
    }

    // Calls at once make the node want more connections to its database, just as it turns clients away.
    let token = app.ana.token.as_ref().unwrap();
    let call = format!("GET /v1/conversations HTTP/1.1\r\nhost: chat\r\nauthorization: Bearer {token}\r\n\r\n");
    for stream in &mut held {
        stream.write_all(call.as_bytes()).await.unwrap();
    }
    for stream in &mut held {
        let answer = read_raw(stream).await;
        assert!(answer.starts_with("http/1.1 200") || answer.starts_with("http/1.1 503"), "{answer}");
    }
    let more = fill(&app.ana, PROBE).await;

    drop((held, more));
    await_room(&app.ana, UPGRADE).await;
    assert_delivers(&app).await;
}

async fn clients_that_never_finish_their_headers_or_their_connect_are_dropped(app: TestApp) {
    let began = Instant::now();
    let mut silent = join_all((0..50).map(|_| send_raw(&app.ana, ""))).await;
    let mut unconnected = join_all((0..50).map(|_| app.ana.open_socket())).await;
    let mut dripping = send_raw(&app.ana, "GET /healthz HTTP/1.1\r\nx-slow: ").await;
    let mut finished = send_raw(&app.ana, PROBE).await;
    assert!(read_raw(&mut finished).await.starts_with("http/1.1 200"));
    let assert_after = |seconds: u64| {
        let took = began.elapsed();
        assert!((seconds..seconds + 4).contains(&took.as_secs()), "expected {seconds} s, took {took:?}");
    };

    let drip = async {
        while dripping.write_all(b"z").await.is_ok() && began.elapsed() < PATIENCE {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        assert_after(10);
    };
    let others = async {
        assert_delivers(&app).await;
        for socket in &mut unconnected {
            assert!(socket.next().await["detail"].text().contains("within 5 seconds"));
            assert_eq!(socket.close_code().await, 4400);
            assert_after(5);
        }
        for stream in &mut silent {
            assert_eq!(read_raw(stream).await, "");
            assert_after(10);
        }
    };
    tokio::join!(drip, others);

    // A proxy's idle connection is not taken for one of these.
    finished.write_all(PROBE.as_bytes()).await.unwrap();
    assert!(read_raw(&mut finished).await.starts_with("http/1.1 200"));
}

async fn endless_headers_are_refused(app: TestApp) {
    let request = format!("GET /healthz HTTP/1.1\r\nx-long: {}", "z".repeat(64 * 1024));

    let answer = read_raw(&mut send_raw(&app.ana, &request).await).await;

    assert!(answer.starts_with("http/1.1 431"), "{answer}");
}

async fn headers_are_refused_from_one_byte_over_the_limit(app: TestApp) {
    let start = "GET /healthz HTTP/1.1\r\nx-long: ";
    for (length, status) in [(65_536, 200), (65_537, 431), (70_000, 431), (120_000, 431)] {
        let request = format!("{start}{}\r\n\r\n", "z".repeat(length - start.len() - 4));

        let answer = read_raw(&mut send_raw(&app.ana, &request).await).await;

        assert!(answer.starts_with(&format!("http/1.1 {status}")), "{length} bytes: {answer}");
    }
}

async fn a_node_that_stood_still_does_not_blame_the_database(mut app: TestApp) {
    app.nodes[1].kill();
    let lock = Lock::take(&app, "heads").await;
    let waiting = "pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
    eventually("the node's timer waits for an answer", async || app.database.count(waiting).await > 0).await;

    app.nodes[0].signal("STOP");
    // Longer than the node's patience with the database.
    tokio::time::sleep(std::time::Duration::from_secs(3)).await;
    app.nodes[0].signal("CONT");
    app.ana.get("/healthz").await.ok();
    drop(lock);

    app.ana.get("/v1/conversations").await.ok();
    assert!(!app.log().contains("the database is away"));
}

async fn an_upload_too_many_is_refused_until_one_ends(app: TestApp) {
    // No one tenant can fill a node.
    let other = Tenant::create(&app, "other", &[]).await;
    let mut uploads = Vec::new();
    for number in 0..8 {
        let tenant = ["default", "other"][number % 2];
        let id = number.to_string();
        let user = if tenant == "other" { other.user(&id) } else { app.user(&id) };
        let path = user.group([]).await.path("/attachments");
        let token = user.token.as_deref().unwrap();
        let headers = format!("host: chat\r\nauthorization: Bearer {token}\r\ncontent-length: 2");
        let begun = format!("POST /t/{tenant}{path} HTTP/1.1\r\n{headers}\r\n\r\nx");
        uploads.extend(join_all((0..8).map(|_| send_raw(&user, &begun))).await);
    }
    eventually("all have begun", async || app.database.count("attachments").await == 64).await;

    let path = app.ana.group([]).await.path("/attachments");
    let upload = || app.ana.call("POST", &path).bytes("text/plain", "hi");
    upload().await.problem(503, "UNAVAILABLE").naming("upload");
    uploads[0].write_all(b"y").await.unwrap();
    assert!(read_raw(&mut uploads[0]).await.contains("201 created"));
    upload().await.created();
}
