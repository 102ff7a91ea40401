// Tests which parts of a message's text become links.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { splitLinks } from '../src/conversation/links.js';

function linksIn(text) {
  const parts = splitLinks(text);
  assert.equal(parts.map((part) => part.text).join(''), text);
  return parts.filter(({ href }) => href).map((part) => part.text);
}

test('an address is linked whole, whatever stands around it', () => {
  const addresses = [
    'https://en.wikipedia.org/wiki/Mercury_(planet)',
    'https://de.wikipedia.org/wiki/Köln',
    'https://münchen.example/straße?ö=ü#ä',
    'https://ja.wikipedia.org/wiki/東京',
    'https://пример.рф/путь',
    'https://fa.wikipedia.org/wiki/کتاب\u200cها',
    "https://example.com/L'Étranger",
    'https://example.com/?a[]=1&b={c}|d',
    'https://example.com/@ana/a-',
    'https://en.wikipedia.org/wiki/"Heroes"_(album)',
    'https://example.com/?q="a+b"&c=😀&d',
    'https://example.com/tags/🍵/new',
    'HTTP://[::1]:8080/a,b',
  ];
  const frames = [
    '%',
    'See %.',
    '(see %), then',
    '[a](%)b',
    '"%"',
    '<%>',
    '%?!',
    '「%」',
    '%。次',
    '%😀',
    '%।',
    '%\u200f',
    '%\nnext',
  ];
  for (const address of addresses) {
    for (const frame of frames) assert.deepEqual(linksIn(frame.replace('%', address)), [address]);
  }
  assert.deepEqual(linksIn('(https://a.example)(https://b.example)'), ['https://a.example', 'https://b.example']);
  assert.deepEqual(linksIn('["https://a.example/b/","c"]'), ['https://a.example/b/']);
  assert.deepEqual(linksIn('https://a.example/😀'), ['https://a.example/']);
  assert.deepEqual(linksIn('请看https://example.com谢谢'), ['https://example.com']);
});

test('an address that hides where it leads is no link, not even in part', () => {
  for (const text of [
    'https://bank.example@evil.example/',
    'https://ex\u0430mple.com/',
    'https://example.com\u200b.evil.example/',
    'https://example.com/\u202egpj.exe',
    'https://evil.example\\.bank.example/',
    'javascript:alert(1)',
    'https://...',
  ]) {
    assert.deepEqual(linksIn(text), [], text);
  }
});
