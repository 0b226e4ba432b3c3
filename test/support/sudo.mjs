// An sshd whose sessions have the real sudo. Its accounts, its sudoers and the setuid program exist
// only in a mount namespace of its own.
import { sudoFolder } from '../../scripts/setup/other-servers.mjs';
import { workspace } from './helpers.mjs';
import { account, PASSWORD_HASH, startSshd, USER } from './sshd.mjs';

const SET_UP = `set -e
private=$1 sudo=$2 rules=$3; shift 5
mount -t tmpfs -o mode=755 none "$private"
cp -a /etc "$sudo/usr/bin/sudo" "$sudo/usr/libexec" "$private"
cp "$sudo"/etc/pam.d/* "$private/etc/pam.d"
mount --bind "$private/etc" /etc
mount --bind "$private/libexec" /usr/libexec
for folder in /run /var/lib /var/log /usr/local/bin; do mount -t tmpfs -o mode=755 none $folder; done
chown -R 0:0 "$private/sudo" /usr/libexec
install -m 4755 "$private/sudo" /usr/local/bin
rm -f /etc/sudoers /etc/sudo.conf
printf 'Defaults !fqdn\\n%s\\n' "$rules" >/etc/sudoers
printf '%s\\n' root:x:0:0::/root:/bin/sh app:x:1234:1234::/:/bin/sh ${USER}:x:${account.uid}:${account.gid}::/:/bin/sh >/etc/passwd
printf '%s:19000::::::\\n' 'root:*' 'app:*' '${USER}:${PASSWORD_HASH}' >/etc/shadow
echo 'auth required pam_unix.so nodelay' >/etc/pam.d/common-auth
sed -i '/session/d' /etc/pam.d/sudo; echo session required pam_permit.so >>/etc/pam.d/sudo
echo "127.0.0.1 localhost $(uname -n)" >/etc/hosts
exec setpriv --reuid=${account.uid} --regid=${account.gid} --clear-groups "$@"`;

/** `rules` is the text of sudoers. Besides root and the tests' user there is the user `app`. */
export function startSshdWithSudo(rules, config) {
  if (process.getuid() !== 0)
    throw new Error('the tests of sudo have to run as root, to make a mount namespace');
  const { folder } = workspace();
  return startSshd({
    config,
    enter: [
      '/usr/bin/unshare',
      '--mount',
      '/bin/sh',
      '-c',
      SET_UP,
      'sh',
      folder,
      sudoFolder,
      rules,
    ],
  });
}
