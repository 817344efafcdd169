/** The rows of versions that are in a tier or on their way there, by slot and over all pools. */
import type { Restore, Transition } from "../drive/record.ts";
import type { Slot } from "../drive/slot.ts";
import type { Written } from "../set/objects.ts";
import type { RemoteCopy, Standing, Switch } from "../set/tiering.ts";
import type { Dispatcher } from "./dispatcher.ts";
import type { OpenObject } from "./object-store.ts";
import { type Objects, unlessMissing } from "./objects.ts";

export class TieredVersions {
  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly objects: Objects,
  ) {}

  open(slot: Slot): Promise<OpenObject> {
    return this.objects.open({ slot });
  }

  async examine(slot: Slot): Promise<Standing> {
    return this.dispatcher.owner(slot).examine(await this.dispatcher.locate(slot));
  }

  async switchToTier(slot: Slot, request: Switch): Promise<Written> {
    return this.dispatcher.owner(slot).switchToTier({ ...(await this.dispatcher.locate(slot)), ...request });
  }

  async markRestore(slot: Slot, id: string, restore?: Restore): Promise<Written> {
    return this.dispatcher.owner(slot).markRestore({ ...(await this.dispatcher.locate(slot)), id, restore });
  }

  /** A plain read. That it finds no reference proves nothing about later ones. */
  async referenceTo(slot: Slot, id: string): Promise<Transition | undefined> {
    const transition = (await this.objects.head({ slot }).catch(unlessMissing))?.transition;
    return transition?.id === id ? transition : undefined;
  }

  /** True once no pool's row refers to the copy, or ever can. */
  async disown(slot: Slot, copy: RemoteCopy): Promise<boolean> {
    const owner = this.dispatcher.owner(slot);
    const answers = await Promise.all(
      this.dispatcher.poolsOf(slot).map((pool) => owner.disown({ pool, slot, ...copy })),
    );
    return answers.every(Boolean);
  }
}
