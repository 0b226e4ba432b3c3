// The rules of Windows and macOS for names and paths, as pure functions. test/platforms runs them for real.
import { describe, expect, test } from 'vitest';
import { MACOS } from '../../lib/system/posix';
import {
  absoluteWindowsPath,
  isWindowsOperand,
  toWindowsPath,
  WINDOWS_PATHS,
} from '../../lib/system/windows-paths';
import { ensureToolchain } from '../../scripts/setup/toolchain.mjs';

const bytes = (text) => Buffer.from(text);
const collide = ({ foldName }, a, b) => foldName(bytes(a)) === foldName(bytes(b));

describe('Windows', () => {
  test('a name that could leave the target, reach a device or mean another file is refused', () => {
    const unfit = [
      ...[
        '..\\outside',
        'C:evil',
        'file:stream',
        'a*',
        'a?',
        'a"',
        'a<',
        'a|',
        'a\x01',
        'dot.',
        'space ',
        '...',
      ],
      ...[
        'CON',
        'nul.txt',
        'Aux .tar.gz',
        'COM1',
        'lpt\xb9',
        'CONOUT$',
        'PROGRA~1',
        'LONGNA~1.TXT',
        Buffer.of(0xff),
      ],
    ];
    const fit = [
      'console',
      'COM10',
      '.hidden',
      'a b',
      'notes~',
      'a long name~1.txt',
      '日本',
      'x.con',
    ];
    const isRefused = (name) => WINDOWS_PATHS.nameProblem(bytes(name)) !== undefined;
    expect([unfit.filter((name) => !isRefused(name)), fit.filter(isRefused)]).toEqual([[], []]);
  });

  test('a link may lead to no device and no other machine', () => {
    const problems = ['../a/b', '//host/share', '\\\\host\\share', 'a/NUL', 'C:/x'].map((text) =>
      WINDOWS_PATHS.linkProblem(bytes(text)),
    );
    expect(problems.map(Boolean)).toEqual([false, true, true, true, true]);
  });

  test('names collide by case and by Unicode form', () => {
    const pairs = [
      ['readme', 'README'],
      ['\xe9', 'E\u0301'],
      ['ß', 'SS'],
      ['a', 'b'],
    ];
    expect(pairs.map((pair) => collide(WINDOWS_PATHS, ...pair))).toEqual([
      true,
      true,
      false,
      false,
    ]);
  });

  test.each([
    ['a\\b', 'C:/work/a/b'],
    ['D:\\x\\', 'D:/x/'],
    ['\\top', 'C:/top'],
    ['..', 'C:/.'],
    ['dist\\.', 'C:/work/dist/.'],
    ['\\\\server\\share\\a', '//server/share/a'],
    ['\\\\?\\C:\\long', 'C:/long'],
    ['\\\\?\\UNC\\server\\share\\a', '//server/share/a'],
  ])('the path %s is %s', (given, wanted) => {
    expect(absoluteWindowsPath(given, 'C:\\work')).toBe(wanted);
  });

  test('roots, devices and the way back', () => {
    const roots = ['C:/a', '//server/share/a', 'a/b'].map((path) =>
      String(WINDOWS_PATHS.rootOf(bytes(path))),
    );
    expect(roots).toEqual(['C:/', '//server/share/', '']);
    expect(['C:', '//server/share/a'].map(toWindowsPath)).toEqual(['C:\\', '\\\\server\\share\\a']);
    for (const device of ['nul', 'a\\COM1', '\\\\.\\pipe\\x'])
      expect(() => absoluteWindowsPath(device, 'C:\\')).toThrow('no device');
  });

  test('a drive or a backslash makes an operand local', () => {
    expect(['C:\\a', 'c:a', '\\\\server\\share', '.\\a:b'].every(isWindowsOperand)).toBe(true);
    expect(['host:a', 'host:a\\b', 'DOMAIN\\user@host:a', 'me@c:a'].some(isWindowsOperand)).toBe(
      false,
    );
  });
});

describe('macOS', () => {
  test('names collide by case, by Unicode form and by invisible characters, and must be UTF-8', () => {
    const pairs = [
      ['readme', 'README'],
      ['\xe9', 'e\u0301'],
      ['.g\u200cit', '.git'],
      ['a', 'b'],
    ];
    expect(pairs.map((pair) => collide(MACOS.paths, ...pair))).toEqual([true, true, true, false]);
    expect(
      [Buffer.of(0xff), bytes('a\\b:c')].map((name) => Boolean(MACOS.paths.nameProblem(name))),
    ).toEqual([true, false]);
  });

  test('a build from source names what is missing', () => {
    expect(() => ensureToolchain({ platform: 'darwin' })).toThrow(
      /xcode-select --install.*brew install openssl@3/,
    );
  });
});
