//! Clients that ask for much and read nothing hold a bounded part of a node's memory, for a bounded time.

use std::net::IpAddr;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::time::{sleep, timeout};

use super::{heavy_message, with_default_limits};
use crate::rich::noise;
use crate::support::*;
use crate::tenancy::{configure, guest};

run_on! {
    [sqlite, postgres]:
        the_largest_page_on_sixty_connections_takes_under_100_mib,
        one_users_unread_lists_take_under_100_mib_on_every_route;
    [sqlite]:
        unread_answers_beyond_a_share_are_refused_on_every_transport,
        made_up_guests_share_a_part_of_the_nodes_total,
        one_guest_who_reads_nothing_keeps_no_other_out,
        unread_downloads_are_limited_by_address,
        unread_documentation_is_not_copied,
        an_answer_that_makes_no_progress_is_dropped_and_a_slow_one_is_not;
}

const MIB: usize = 1024 * 1024;
const IN_USE: &str = "tidings_answer_memory_bytes";

/// Sends a request and reads nothing. Its packets and its window are small, or the kernel would take megabytes.
async fn ask(client: &Client, path: &str) -> TcpStream {
    let tcp = TcpSocket::new_v4().unwrap();
    tcp.set_recv_buffer_size(16 * 1024).unwrap();
    socket2::SockRef::from(&tcp).set_tcp_mss(1400).unwrap();
    let mut stream = tcp.connect(client.address()).await.unwrap();
    let request = format!("GET {path} HTTP/1.1\r\n{}\r\n", client.raw_headers());
    stream.write_all(request.as_bytes()).await.unwrap();
    stream
}

async fn status(stream: &TcpStream) -> u16 {
    let mut start = [0; 12];
    // A debug build takes many seconds to open the largest page.
    timeout(4 * PATIENCE, stream.peek(&mut start)).await.expect("an answer").unwrap();
    str::from_utf8(&start[9..]).unwrap().parse().unwrap()
}

/// Makes the same GET on `count` connections. Gives those that were served; all others must have got 429.
async fn stall(client: &Client, path: &str, count: usize) -> Vec<TcpStream> {
    let mut served = Vec::new();
    for stream in join_all((0..count).map(|_| ask(client, path))).await {
        match status(&stream).await {
            200 => served.push(stream),
            other => assert_eq!(other, 429, "{path}"),
        }
    }
    served
}

/// Makes the same GET on one connection after another, until one gets 429. Gives those before it.
async fn stall_until_refused(client: &Client, path: &str) -> Vec<TcpStream> {
    let mut served = Vec::new();
    while let Some(stream) = stall(client, path, 1).await.pop() {
        served.push(stream);
        assert!(served.len() < 300, "the node never refuses");
    }
    served
}

/// The peak of memory is the whole process's, so this starts a new one.
async fn assert_bounded(app: &mut TestApp, path: &str) {
    app.restart_node(0).await;
    let ana = app.ana.with_header("x-public-key", "default");
    ana.get("/v1/me").await.ok();
    let before = app.nodes[0].peak_memory();

    let served = stall(&ana, path, 60).await;

    let grown = (app.nodes[0].peak_memory() - before) / MIB;
    println!("{grown} MiB for {} answers of {path}", served.len());
    assert!(!served.is_empty() && grown < 100, "{path}: {} answers took {grown} MiB", served.len());
    app.cyd.get("/v1/conversations?limit=100").await.ok();
    drop(served);
    ana.await_metric(IN_USE, 0.0).await;
}

async fn send_all(sender: &Client, chat: &Chat, fields: &Value, count: usize) -> Vec<Value> {
    stream::iter(0..count).map(|_| sender.send_with(chat, fields.clone())).buffered(4).collect().await
}

async fn the_largest_page_on_sixty_connections_takes_under_100_mib(setup: Setup) {
    let mut app = with_default_limits(setup).await;
    let chat = app.ana.direct(&app.ben).await;
    send_all(&app.ana, &chat, &heavy_message(65_000), 200).await;

    assert_bounded(&mut app, &chat.path("/messages?limit=200")).await;
}

async fn one_users_unread_lists_take_under_100_mib_on_every_route(setup: Setup) {
    let mut app = with_default_limits(setup).await;
    let writer = app.backend.acting_as("ana");
    let chat = writer.direct(&app.ben).await;
    let parent = writer.send(&chat, "the first").await;
    let cursor = app.ana.cursor().await;
    let fields = heavy_message(7000);
    let mut reply = fields.clone();
    reply["replyTo"] = parent["id"].clone();
    for message in &send_all(&writer, &chat, &reply, 100).await {
        writer.pin(message, true).await.expect(204);
    }
    for other in app.users(120) {
        writer.send_with(&writer.direct(&other).await, fields.clone()).await;
    }

    for path in [
        chat.path("/pins"),
        format!("{}/replies?limit=200", message_path(&parent)),
        format!("/v1/events?cursor={cursor}"),
        format!("/client/messaging/conversations/{}/messages?limit=200", chat.id),
        "/v1/search?q=heavy&limit=100".into(),
        "/v1/conversations?limit=100".into(),
        "/v1/conversations?limit=100&q=heavy".into(),
        "/client/messaging/conversations?limit=100".into(),
        "/api/v1/chat/conversations".into(),
        "/api/v1/messages?limit=100".into(),
        "/api/v1/user/conversations?limit=100".into(),
    ] {
        assert_bounded(&mut app, &path).await;
    }
}

async fn unread_answers_beyond_a_share_are_refused_on_every_transport(setup: Setup) {
    let app = with_default_limits(setup).await;
    let chat = app.ana.direct(&app.ben).await;
    let cursor = app.ana.cursor().await;
    let mut fields = heavy_message(65_000);
    fields["clientId"] = "once".into();
    let message = app.ana.send_with(&chat, fields).await;
    let repeat = json!({"clientId": "once", "body": "x"});
    let mut socket = app.ana.connect().await;

    let served = stall_until_refused(&app.ana, &message_path(&message)).await;

    assert_eq!(served.len(), 16 * MIB / message.to_string().len());
    app.ana.get(&message_path(&message)).await.problem(429, "RATE_LIMITED").naming("your answers");
    let compatible = app.ana.get(&format!("/api/v1/messages/{}", message["id"].text())).await;
    assert_like!(compatible.expect(429), {"success": false});
    app.ana.post(&chat.path("/messages"), repeat.clone()).await.problem(503, "UNAVAILABLE").naming("carried out");
    assert_like!(socket.send_message(&chat, repeat.clone()).await, {"type": "error", "code": "UNAVAILABLE"});
    assert_eq!(app.ana.begin_connect(Some(&cursor)).await.close_code().await, 4429);
    app.ana.send(&chat, "small answers still pass").await;
    app.ben.get(&message_path(&message)).await.ok();

    drop(served);
    app.ana.await_metric(IN_USE, 0.0).await;
    assert_like!(socket.send_message(&chat, repeat).await, {"type": "ack"});
    app.ana.await_metric(IN_USE, 0.0).await;

    // What a socket has not taken counts too, whether it is an answer or a replay.
    let mut answered = app.ana.connect_narrow().await;
    answered.send(json!({"type": "send", "conversationId": chat.id, "clientId": "once", "body": "x"})).await;
    let replayed = app.ana.begin_connect_narrow(Some(&cursor)).await;
    let both = 2.0 * message.to_string().len() as f64;
    eventually("both sockets are counted", async || app.ana.metric(IN_USE).await > both).await;
    drop(answered);
    drop(replayed);
    app.ana.await_metric(IN_USE, 0.0).await;
}

async fn made_up_guests_share_a_part_of_the_nodes_total(setup: Setup) {
    let app = with_default_limits(setup).await;
    configure(&app, json!({"guestsEnabled": true})).await;
    let guests: Vec<_> = (0..30).map(|number| guest(&app, "0123456789abcdef", &number.to_string())).collect();
    let ids = join_all(guests.iter().map(async |guest| guest.get("/v1/me").await.ok()["id"].take())).await;
    let chat = app.backend.create(json!({"type": "group", "memberIds": ids})).await;
    app.backend.add(&chat, &app.ana).await;
    send_all(&app.backend, &chat, &heavy_message(65_000), 12).await;
    let path = chat.path("/messages?limit=200");
    let before = app.nodes[0].peak_memory();

    let served: Vec<_> =
        join_all(guests.iter().map(|guest| stall(guest, &path, 2))).await.into_iter().flatten().collect();

    assert_eq!(served.len(), 4);
    assert!(app.nodes[0].peak_memory() - before < 128 * MIB);
    assert_eq!(app.ana.get(&path).await.ok()["items"].list().len(), 12);

    // Registered users fill the rest of their tenant's part, and no more.
    let users = app.users(10);
    app.backend
        .post(&chat.path("/members"), json!({"memberIds": users.iter().map(|user| &user.id).collect::<Vec<_>>()}))
        .await
        .ok();
    let more = join_all(users.iter().map(|user| stall(user, &path, 1))).await;
    assert_eq!(more.iter().flatten().count(), 2);
    assert!(app.ana.metric(IN_USE).await <= (192 * MIB) as f64);
    let elsewhere = crate::tenancy::Tenant::create(&app, "acme", &[]).await.user("ana");
    elsewhere.get("/v1/conversations?limit=100").await.ok();
}

async fn one_guest_who_reads_nothing_keeps_no_other_out(setup: Setup) {
    let app = with_default_limits(setup).await;
    configure(&app, json!({"guestsEnabled": true})).await;
    let [rough, quiet] = ["rough", "quiet"].map(|name| guest(&app, "0123456789abcdef", name));
    let chat = rough.group([]).await;
    send_all(&app.backend, &chat, &heavy_message(65_000), 12).await;

    let _served = stall_until_refused(&rough, &chat.path("/messages?limit=200")).await;

    quiet.get("/v1/conversations?limit=100").await.ok();
}

async fn unread_downloads_are_limited_by_address(setup: Setup) {
    let app = with_default_limits(setup).await;
    let chat = app.ana.direct(&app.ben).await;
    let (_, link) = app.ana.send_file(&chat, "film", "video/mp4", noise(8 * MIB)).await;
    let before = app.nodes[0].peak_memory();

    let served = stall_until_refused(&app.anonymous, &link).await;

    assert_eq!(served.len(), 256);
    let elsewhere = app.anonymous.calling_from(IpAddr::from([127, 0, 0, 2]));
    elsewhere.with_header("range", "bytes=0-9").get(&link).await.expect(206);
    let grown = (app.nodes[0].peak_memory() - before) / MIB;
    println!("{grown} MiB for downloads");
    assert!(grown < 100, "{grown} MiB");
    drop(served);
    app.ana.await_metric(IN_USE, 0.0).await;
    app.ana.assert_serves(&link, None, &noise(8 * MIB)).await;
}

async fn unread_documentation_is_not_copied(app: TestApp) {
    let path = "/docs/swagger-ui-bundle.js";
    let size = app.anonymous.get(path).await.text.len();
    let before = app.nodes[0].peak_memory();

    let served = stall(&app.anonymous, path, 100).await;

    assert_eq!(served.len(), 100);
    assert!(app.nodes[0].peak_memory() - before < 10 * size);
}

async fn an_answer_that_makes_no_progress_is_dropped_and_a_slow_one_is_not(setup: Setup) {
    let app = setup.with("TIDINGS_HEARTBEAT", "1s").start().await;
    let chat = app.ana.direct(&app.ben).await;
    send_all(&app.ana, &chat, &json!({"body": "x".repeat(65_000)}), 20).await;
    let path = chat.path("/messages");
    let mut slow = ask(&app.ana.with_header("connection", "close"), &path).await;
    let mut stalled = ask(&app.ana, &path).await;

    let mut answer = Vec::new();
    eventually("the stalled connection is closed", async || {
        (&mut slow).take(4096).read_to_end(&mut answer).await.unwrap();
        sleep(Duration::from_millis(100)).await;
        app.ana.metric("tidings_stalled_answers_total").await > 0.0
    })
    .await;

    assert!(answer.len() < 20 * 65_000, "the slow client was done too soon to show anything");
    slow.read_to_end(&mut answer).await.unwrap();
    let answer = String::from_utf8(answer).unwrap();
    let page: Value = serde_json::from_str(answer.split_once("\r\n\r\n").unwrap().1).unwrap();
    assert_eq!(page["items"].list().len(), 20);
    assert!(stalled.read_to_end(&mut Vec::new()).await.is_err(), "the connection is reset");
    app.ana.await_metric(IN_USE, 0.0).await;
}
